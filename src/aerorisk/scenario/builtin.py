"""Registration of the built-in models, methods, distributions and questions as a plugin."""

from ..core.distribution import Distribution
from ..core.model import ModelSpec
from ..core.problem import Estimator
from ..distributions.parametrisations import BUILT_IN
from ..estimators.aloe import Aloe
from ..estimators.cross_entropy import CrossEntropy
from ..estimators.enumeration import Enumeration
from ..estimators.form import Form, Sorm
from ..estimators.importance import Importance
from ..estimators.kriging import Kriging
from ..estimators.last_particle import LastParticle
from ..estimators.mixture import Mixture
from ..estimators.monte_carlo import MonteCarlo
from ..estimators.nais import Anais, Nais
from ..estimators.particle_filter import ParticleFilter
from ..estimators.runs import Runs
from ..estimators.splitting import Splitting
from ..estimators.strata import Strata
from ..estimators.variance_shares import Saltelli
from ..models.chain import ChainSpec
from ..models.command import CommandSpec
from ..models.expression import ExpressionSpec
from ..models.halfspaces import HalfspacesSpec
from ..models.python import PythonSpec
from ..models.runs import RunsSpec
from ..questions import KINDS, Question
from .hooks import hookimpl


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {
        "expression": ExpressionSpec,
        "python": PythonSpec,
        "command": CommandSpec,
        "halfspaces": HalfspacesSpec,
        "chain": ChainSpec,
        "runs": RunsSpec,
    }


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {
        "monte-carlo": MonteCarlo,
        "importance": Importance,
        "cross-entropy": CrossEntropy,
        "nais": Nais,
        "anais": Anais,
        "splitting": Splitting,
        "last-particle": LastParticle,
        "mixture": Mixture,
        "kriging": Kriging,
        "enumeration": Enumeration,
        "strata": Strata,
        "form": Form,
        "sorm": Sorm,
        "aloe": Aloe,
        "particle-filter": ParticleFilter,
        "runs": Runs,
        "saltelli": Saltelli,
    }


@hookimpl
def risk_distributions() -> dict[str, type[Distribution]]:
    return BUILT_IN


@hookimpl
def risk_questions() -> dict[str, type[Question]]:
    return KINDS
