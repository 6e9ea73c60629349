// Near-uniform triangles on the unit square, about as many as the paper's 4,088.
size = 0.025;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {0, 1, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("box") = {1};
Mesh.Algorithm = 1;  // MeshAdapt, which comes nearest to that count
