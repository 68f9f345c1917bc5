"""Plants that share no code with gp-clf, baselines, and the studies that compare them."""
