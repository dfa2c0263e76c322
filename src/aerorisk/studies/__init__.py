"""Operations that take several runs: assessments, worst cases, sweeps and verification."""
