"""The motion of falling bodies: the atmosphere, trajectories, debris, failures and integrator."""
