from scipy_nl_ext import plots, problems

systems = [problems.mgh_system(name) for name in problems.MGH_SYSTEMS]
methods = {"ours": "auto", "SciPy hybr": "hybr", "SciPy lm": "lm"}
plots.performance_profile(plots.compare(methods, systems, cost="nfev"))
