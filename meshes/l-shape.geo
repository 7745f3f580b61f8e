// (-2, 2)^2 without its lower right quarter.
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 2, 0};
Point(4) = {-2, 2, 0}; Point(5) = {-2, -2, 0}; Point(6) = {0, -2, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Physical Surface("inside", 1) = {1};
Physical Curve("notch", 2) = {1, 6};
Physical Curve("outer", 3) = {2:5};
Mesh.MeshSizeMax = 0.2;
