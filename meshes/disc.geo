// The unit disc.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("inside", 1) = {1};
Physical Curve("wall", 2) = {1};
Mesh.MeshSizeMax = 0.1;
