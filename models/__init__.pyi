from .bases.boxed import polynomial_basis as polynomial_basis
from .bases.boxed import ridge_basis as ridge_basis
from .bases.clusters import cluster_basis as cluster_basis
from .programs.boxed import bias_lp as bias_lp
from .programs.boxed import exact_lp as exact_lp
from .programs.cluster import cluster_lp as cluster_lp
from .programs.fluid import fluid_lp as fluid_lp
from .programs.master import master_lp as master_lp
