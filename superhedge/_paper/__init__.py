"""The simulation study of Cassese's paper, run with the library's own estimator."""
