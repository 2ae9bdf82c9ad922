"""Stage 4: from the equation to a flux.

`translation` splits each summand into products, after `upwind` has added its diffusion. `routing`
says which kind of term takes each product, and `assembly` builds the terms: with `linear`,
`products`, `modulated` and `evaluated`. `switches` tells the time loop where the flux may jump.
"""
