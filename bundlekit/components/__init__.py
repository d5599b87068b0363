"""The built-in components, and the types that a component of your own works with.

Three classical methods are three choices of the same six parts:

| | Kelley | Proximal bundle | Level bundle |
|---|---|---|---|
| model | `Aggregate` | `Aggregate` | `Aggregate` |
| stabilizer | `Unstabilized` | `Proximal` | `Level` |
| descent | `AnyImprovement` | `PredictedDecrease` | `PredictedDecrease` |
| rule | `ConstantRule` | `KiwielRule` | `DescentLevelRule` |
| noise | `NoAttenuation` | `NoAttenuation` | `HalveDepth` |
| stopping | `SmallGap` | `SmallCertificate` | either of the two |
"""

from bundlekit._core import tolerances
from bundlekit._core.answer import Estimates, Evaluation, PartCuts, Query
from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.errors import MasterError
from bundlekit._core.state import Master, State
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._core.threads import one_blas_thread
from bundlekit._core.traits import Traits
from bundlekit._core.tree import Candidates, Node, Tree
from bundlekit.components.base import Component, Feature
from bundlekit.components.branching import BranchingRule, MostFractional, Pseudocost
from bundlekit.components.descent import (
    AccurateModel,
    AnyImprovement,
    DescentTest,
    EveryStep,
    GapReduction,
    NewBest,
    PredictedDecrease,
)
from bundlekit.components.models.aggregate import Aggregate
from bundlekit.components.models.base import Model, ModelWrapper
from bundlekit.components.models.convexified import Convexified
from bundlekit.components.models.disaggregate import Disaggregate
from bundlekit.components.models.exact_terms import ExactTerms
from bundlekit.components.models.improvement import ImprovementFunction
from bundlekit.components.models.keeping import KeepProximalCuts
from bundlekit.components.models.linearized import Linearized
from bundlekit.components.models.penalty import ExactPenalty
from bundlekit.components.models.rough_first import RoughFirst
from bundlekit.components.models.spectral import Spectral
from bundlekit.components.models.two_oracle import KelleyModule, LevelModule, ProximalModule, TwoOracle
from bundlekit.components.noise import EnlargeStep, HalveDepth, NoAttenuation, NoiseHandler, RefineCenter
from bundlekit.components.proximal_tree import ProximalTree
from bundlekit.components.rules.balanced import BalancedRule
from bundlekit.components.rules.base import ConstantRule, ParameterRule
from bundlekit.components.rules.level import (
    DescentLevelRule,
    GapLevelRule,
    LevelMultiplierRule,
    ToleranceLevelRule,
)
from bundlekit.components.rules.metric import DiagonalMetric
from bundlekit.components.rules.proximal import KiwielRule, ReversalQuasiNewtonRule
from bundlekit.components.rules.radius import RadiusRule
from bundlekit.components.stabilizer import (
    Accelerated,
    CenteredLevel,
    DoublyStabilized,
    Level,
    ModelLevel,
    Proximal,
    Stabilizer,
    TrustRegion,
    Unstabilized,
)
from bundlekit.components.stopping import (
    Critical,
    NoBetterNearby,
    SmallCertificate,
    SmallGap,
    SmallPhi,
    SmallPredictedDecrease,
    Stationary,
    StoppingTest,
    TargetValue,
)
from bundlekit.components.tree import SearchTree

__all__ = [
    "Accelerated",
    "AccurateModel",
    "Aggregate",
    "AnyImprovement",
    "BalancedRule",
    "BranchingRule",
    "Bundle",
    "Candidates",
    "CenteredLevel",
    "Component",
    "ConstantRule",
    "Convexified",
    "Critical",
    "DescentLevelRule",
    "DescentTest",
    "DiagonalMetric",
    "Disaggregate",
    "Domain",
    "DoublyStabilized",
    "EnlargeStep",
    "Estimates",
    "Evaluation",
    "EveryStep",
    "ExactPenalty",
    "ExactTerms",
    "Feature",
    "GapLevelRule",
    "GapReduction",
    "HalveDepth",
    "ImprovementFunction",
    "KeepProximalCuts",
    "KelleyModule",
    "KiwielRule",
    "Level",
    "LevelModule",
    "LevelMultiplierRule",
    "Linearized",
    "Master",
    "MasterError",
    "Model",
    "ModelLevel",
    "ModelWrapper",
    "MostFractional",
    "NewBest",
    "NoAttenuation",
    "NoBetterNearby",
    "Node",
    "NoiseHandler",
    "ParameterRule",
    "PartCuts",
    "PredictedDecrease",
    "Proximal",
    "ProximalModule",
    "ProximalTree",
    "Pseudocost",
    "Query",
    "RadiusRule",
    "RefineCenter",
    "ReversalQuasiNewtonRule",
    "RoughFirst",
    "SearchTree",
    "SmallCertificate",
    "SmallGap",
    "SmallPhi",
    "SmallPredictedDecrease",
    "Spectral",
    "Stabilizer",
    "State",
    "Stationary",
    "Step",
    "StoppingTest",
    "SumBundle",
    "TargetValue",
    "ToleranceLevelRule",
    "Traits",
    "Tree",
    "TrustRegion",
    "TwoOracle",
    "Unstabilized",
    "one_blas_thread",
    "tolerances",
]
