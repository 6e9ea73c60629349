// Triangles on the unit square, graded towards the axes as sinh(a s)/sinh(a) with s uniform.
a = 5;
n = 32;  // intervals a side; each rectangle is cut in two
For i In {0:n - 1}
  layers[i] = 1;
  heights[i] = Sinh(a * (i + 1) / n) / Sinh(a);
EndFor
Point(1) = {0, 0, 0};
side[] = Extrude {1, 0, 0} {Point{1}; Layers{layers[], heights[]};};
box[] = Extrude {0, 1, 0} {Curve{side[1]}; Layers{layers[], heights[]};};
Physical Surface("box") = {box[1]};
