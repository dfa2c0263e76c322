"""Finding failure regions: exploration samples, design points, restarts and Markov kernels."""
