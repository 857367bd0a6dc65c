// Shallow water over rippled sand on silt, in metres. The water's surface is y = 0.
// gmsh -2 layered-bed.geo
length = 0.1; depth = 0.005; sand_floor = -0.025; silt_floor = -0.04;
ripples = 3; amplitude = 0.0012;
fine = 0.001; coarse = 0.0025; knots = 48;

For k In {0:knots}
  Point(100 + k) = {length * k / knots, -depth + amplitude * Sin(2 * Pi * ripples * k / knots), 0, fine};
EndFor
Point(1) = {0, 0, 0, fine};            Point(2) = {length, 0, 0, fine};
Point(3) = {0, sand_floor, 0, coarse}; Point(4) = {length, sand_floor, 0, coarse};
Point(5) = {0, silt_floor, 0, coarse}; Point(6) = {length, silt_floor, 0, coarse};

Line(1) = {1, 2};   Spline(2) = {100:100 + knots}; Line(3) = {3, 4}; Line(4) = {5, 6};
Line(5) = {1, 100}; Line(6) = {2, 100 + knots};
Line(7) = {100, 3}; Line(8) = {100 + knots, 4};
Line(9) = {3, 5};   Line(10) = {4, 6};

Curve Loop(1) = {5, 2, -6, -1};  Plane Surface(1) = {1};
Curve Loop(2) = {7, 3, -8, -2};  Plane Surface(2) = {2};
Curve Loop(3) = {9, 4, -10, -3}; Plane Surface(3) = {3};

Physical Surface("water", 1) = {1};
Physical Surface("sand", 2) = {2};
Physical Surface("silt", 3) = {3};
Physical Curve("inlet", 11) = {5};
Physical Curve("outlet", 12) = {6};
Physical Curve("aquifer", 13) = {4};
Physical Curve("top", 14) = {1};
