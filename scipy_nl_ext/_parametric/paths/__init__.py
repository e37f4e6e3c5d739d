"""Following a curve ``H(x, p) = 0`` by pseudo-arclength, for continuation and the homotopy."""
