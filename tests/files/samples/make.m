% Writes the samples in this folder: octave make.m
save_header_format_string("# Created by Octave 7.3.0");
dense = [1 2 3; 4 5 6.5];
complex_ = dense + 2i;
single_ = single(dense);
integers = int16([1 2 3; 4 5 6]);
flags = dense > 2;
cube = reshape(1:24, 2, 3, 4);
sparse_ = sparse([1 2 2], [1 1 3], [1.5 2 3], 2, 4);
complex_sparse = sparse_ * (1 + 2i);
zero = sparse(2, 3);
diagonal = 2 * eye(2, 3);
permutation = eye(3)(:, [2 3 1]);
range = 0:0.1:0.3;
scalar = 3;
cells = {dense, "a", {1}};
empty = [];
eqn.name = "heat";
eqn.inner.M = sparse_;
eqn.K = dense;
save -text octave.txt
save -v7 octave.mat
save -hdf5 octave.h5
gzip("octave.h5");
delete("octave.h5");
