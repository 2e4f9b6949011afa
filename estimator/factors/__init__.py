"""One file for each factor. A keyframe gets those of this list that apply to it."""

from estimator.factors.carrier_phase import CarrierPhase
from estimator.factors.constant_velocity import ConstantVelocity
from estimator.factors.doppler import Doppler
from estimator.factors.geometry_free import GeometryFreeCode, GeometryFreePhase
from estimator.factors.odometry import Displacement
from estimator.factors.phase_difference import PhaseDifference
from estimator.factors.pseudorange import Pseudorange
from estimator.factors.range_error import RangeError
from estimator.factors.standstill import Standstill
from estimator.factors.turn import Turn

FACTORS = (
    *(CarrierPhase, PhaseDifference, Pseudorange, Doppler),
    *(GeometryFreePhase, GeometryFreeCode, RangeError),
    *(ConstantVelocity, Turn, Displacement, Standstill),
)
