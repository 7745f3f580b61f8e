// The unit square, with cells fifty times smaller at the origin than elsewhere.
Point(1) = {0, 0, 0, 0.003}; Point(2) = {1, 0, 0, 0.15};
Point(3) = {1, 1, 0, 0.15}; Point(4) = {0, 1, 0, 0.15};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("inside", 1) = {1};
Physical Curve("bottom", 2) = {1};
Physical Curve("right", 3) = {2};
Physical Curve("top", 4) = {3};
Physical Curve("left", 5) = {4};
