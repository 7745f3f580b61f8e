// A block under z = 0, finest at the middle of its top, where an indenter touches.
SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 1};
Physical Volume("solid", 1) = {1};
Physical Surface("bottom", 2) = {5};
Physical Surface("top", 3) = {6};
Field[1] = MathEval;
Field[1].F = "0.03 + 0.28 * Sqrt(x^2 + y^2 + z^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
