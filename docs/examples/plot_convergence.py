from scipy_nl_ext import plots, problems, roots

mesh = problems.burgers(40)
results = {
    method.__name__: method(mesh.fun, mesh.x0, jac=mesh.jac, history=True)
    for method in (roots.auto, roots.newton, roots.lm, roots.broyden1)
}
plots.convergence(results)
