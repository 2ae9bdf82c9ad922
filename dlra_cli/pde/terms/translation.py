"""From the typed equation to a flux: each part gets the cheapest term that is exact for it."""

from collections.abc import Iterator
from typing import NamedTuple

from dlra_cli.errors import InputError
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.operators.base import narrowed
from dlra_cli.flux.pointwise import Pointwise
from dlra_cli.flux.product import Product
from dlra_cli.flux.term import Sum, Term
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.expression import ZERO, Expr, order_of, product, total
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import COLUMNS
from dlra_cli.pde.terms.evaluated import Evaluated, Modulated, Modulation, source
from dlra_cli.pde.terms.linear import Action, action_of, linear_term, operator_of, sharing_a_side
from dlra_cli.pde.terms.switches import switches
from dlra_cli.pde.terms.upwind import dampings
from dlra_cli.pde.values.evaluation import Evaluation, is_sampled
from dlra_cli.pde.values.expansion import MAX_DEGREE, Monomial, collected, expand, joined
from dlra_cli.pde.values.given import Tabulation, require_finite
from dlra_cli.pde.values.samples import function_of, operands
from dlra_cli.problems.formula import Node, Place, Text, parse

MAX_PIECES = 1024
"""Once the equation has given this many products, further terms are not expanded."""

_MOST_PRODUCTS = 2


class TypedTerm(NamedTuple):
    """One of the terms that the user added up, and what became of it."""

    text: str
    place: Place
    meaning: Expr
    damping: Expr
    """What upwinding adds."""
    on_grid: Expr
    treatments: tuple[str, ...]
    limits_step: bool
    """Whether a second or higher derivative in it has to stay explicit."""


def summands(node: Node, sign: int = 1) -> Iterator[tuple[int, Node]]:
    if node.op in ("+", "-") and len(node.args) == 2:
        yield from summands(node.args[0], sign)
        yield from summands(node.args[1], -sign if node.op == "-" else sign)
    else:
        yield sign, node


class Translation:
    def __init__(self, scope: Scope, text: Text) -> None:
        self._grid, self._shape = scope.grid, scope.grid.shape
        self._discretise = Discretisation(scope.boundaries)
        self._tabulation, self._count = Tabulation(), 0
        self._linear: dict[tuple[bool, Expr], list[Action]] = {}
        self._products: list[Term] = []
        self._modulations: list[Modulation] = []
        self._sources: list[Monomial] = []
        self._factored: list[Monomial] = []
        self._sampled: list[Expr] = []
        self.terms: list[TypedTerm] = []
        for sign, node in summands(parse(text, "u_t")):
            meaning = scope.meaning(node) * sign
            try:
                text = ("- " if sign < 0 else "") + node.place.text
                self.terms.append(self._translated(text, node.place, meaning))
            except InputError as error:
                raise node.place.error(str(error)) from None

    def _translated(self, text: str, place: Place, meaning: Expr) -> TypedTerm:
        treatments, limits_step, sampled, terms = set(), False, [], expand(meaning)
        added = dampings(terms)
        for term, damping in zip(terms, added, strict=True):
            is_marked, is_high = "stiff" in term.expr.uses, order_of(term.expr) >= 2
            pieces = self._pieces(self._discretise(term.expr + damping), is_marked)
            # Many products, or parts of one difference, are best sampled together.
            products = [piece for piece in pieces if not piece.expr.is_factored]
            keeps_products = len(products) <= _MOST_PRODUCTS and all(map(_product_parts, products))
            for piece in pieces:
                treatment = self._take(piece, term, is_marked or is_high, keeps_products)
                if treatment is None:
                    sampled.append(piece)
                treatments.add(treatment)
                limits_step |= is_high and treatment != "stiff" and _holds_derivative(piece)
        on_grid = self._discretise(total([meaning, *added]))
        # Expanding is no gain where every piece is sampled.
        self._sampled.append(on_grid if treatments == {None} else joined(sampled))
        names = {treatment or "sampled" for treatment in treatments} or {"exact"}
        ordered = tuple(name for name in ("stiff", "exact", "sampled") if name in names)
        return TypedTerm(text, place, meaning, total(added), on_grid, ordered, limits_step)

    def _pieces(self, g: Expr, is_marked: bool) -> list[Monomial]:
        if self._count > MAX_PIECES:
            return [Monomial(1.0, (g,))]
        pieces: list[Monomial] = []
        for piece in expand(g, sums=is_marked):
            is_worth_trying = _needs_samples(piece.expr) and self._count + len(pieces) <= MAX_PIECES
            opened = self._tabulation.expanded(piece, is_marked) if is_worth_trying else [piece]
            pieces += [piece] if any(_needs_samples(each.expr) for each in opened) else opened
        self._count += len(pieces)
        return collected(pieces)

    def _take(
        self, piece: Monomial, whole: Monomial, is_stiff: bool, keeps_products: bool
    ) -> str | None:
        """Put the piece with its like and say how it is treated, or None if no term fits it."""
        g, (time, others) = piece.expr, _time_apart(piece.factors)
        is_marked = "stiff" in whole.expr.uses
        for part in _fixed_factors(g):
            require_finite(part, self._grid, Evaluation())
        if action := action_of(piece.number, others, sums=is_marked):
            self._linear.setdefault((is_stiff, time), []).append(action)
            return "stiff" if is_stiff else "exact"
        if is_marked and "u" in g.uses:
            raise InputError(
                "stiff(…) needs a term that is linear in u, with a coefficient that is fixed or a "
                "function of t times a fixed one; take the rest out of it"
            )
        if keeps_products and not g.is_factored:
            self._products.append(_over_time(_product(piece), time))
            return "exact"
        if _needs_samples(g):
            return None
        if "u" not in g.uses:
            # Sources join the stiff terms. Boundary values stay with the term that they cancel.
            is_source = is_stiff or "u" not in whole.expr.uses
            (self._sources if is_source else self._factored).append(piece)
        elif modulation := _modulation(piece, self._shape):
            self._modulations.append(modulation)
        else:
            self._factored.append(piece)
        return "sampled" if is_sampled(g) else "exact"

    def flux(self) -> Term:
        shape = self._shape
        terms = [
            _over_time(_linear(group, shape, is_stiff), time)
            for (is_stiff, time), actions in self._linear.items()
            for group in sharing_a_side(actions)
        ]
        terms += self._products
        if self._modulations:
            terms.append(Modulated(self._modulations))
        if self._sources:
            terms.append(source(self._sources, shape))
        if self._factored:
            terms.append(Evaluated(joined(self._factored), shape))
        if (g := total(self._sampled)) != ZERO:
            parts = operands(g)
            arguments = [Linear() if part.op == "u" else Evaluated(part, shape) for part in parts]
            terms.append(Pointwise(function_of(g, parts), *arguments))
        return Sum(terms, switches(total(term.on_grid for term in self.terms)))


def _linear(actions: list[Action], shape: tuple[int, int], is_stiff: bool) -> Term:
    if is_stiff or any(action.rows or action.columns for action in actions):
        return linear_term(actions, shape, is_stiff)
    # As a diagonal matrix it would hide that the term stays within the bases.
    return Linear() * narrowed(sum(action.number for action in actions))


def _needs_samples(g: Expr) -> bool:
    """Apart from any in its one-sided coefficients."""
    return g.is_two_sided and (not g.is_factored or any(map(_needs_samples, g.args)))


def _fixed_factors(g: Expr) -> list[Expr]:
    if not g.uses and not g.is_two_sided:
        return [g]
    return [part for arg in g.args for part in _fixed_factors(arg)] if g.op in ("*", "map") else []


def _holds_derivative(piece: Monomial) -> bool:
    return any("u" in g.uses and g.op == "map" for f in piece.two_sided for g in f.walk())


def _time_apart(factors: tuple[Expr, ...]) -> tuple[Expr, list[Expr]]:
    """The product of the factors that depend on t alone, and the others."""
    time = [factor for factor in factors if factor.uses == {"t"} and not factor.lines]
    return product(time), [factor for factor in factors if factor not in time]


def _over_time(term: Term, scale: Expr) -> Term:
    return term * (lambda t: Evaluation(t).value(scale)) if scale.uses else term


def _product_parts(piece: Monomial) -> list[tuple[Action, bool]] | None:
    """The factors of a `Product`, which act on rows only, each with whether it is conjugated."""
    wide = sorted(piece.two_sided, key=lambda g: (g.op == "conj", g.op == "u"))
    if not 2 <= len(wide) <= MAX_DEGREE:
        return None
    coefficient = [factor for factor in _time_apart(piece.factors)[1] if not factor.is_two_sided]
    parts = []
    for g in wide:  # the first takes the coefficient, and a bare u stays bare if it can
        is_conjugate = g.op == "conj"
        action = action_of(1.0, [*coefficient, g.args[0] if is_conjugate else g])
        if action is None or action.columns or (is_conjugate and coefficient):
            return None
        parts.append((action, is_conjugate))
        coefficient = []
    return parts


def _product(piece: Monomial) -> Term:
    parts = _product_parts(piece) or []
    number = piece.number
    for action, is_conjugate in parts:
        number *= action.number.conjugate() if is_conjugate else action.number
    conjugate = [k for k, (_, is_conjugate) in enumerate(parts) if is_conjugate]
    return Product(*(operator_of(action.rows) for action, _ in parts), conjugate=conjugate) * number


def _modulation(piece: Monomial, shape: tuple[int, int]) -> Modulation | None:
    changing = [factor for factor in piece.one_sided if factor.uses]
    action = action_of(piece.number, [f for f in piece.factors if f not in changing])
    if action is None:
        return None
    rows = product(factor for factor in changing if COLUMNS not in factor.sides)
    columns = product(factor for factor in changing if COLUMNS in factor.sides)
    return Modulation(rows, linear_term([action], shape), columns)
