"""What both rotary kinds say of their matrix, and its conductance and pressure drop from its dimensions alone."""

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from twin.equipment.protocol import Figure, Study
from twin.equipment.settings import (
    Area,
    AssetSettings,
    Length,
    Mass,
    SettingError,
    Share,
    Solid,
    Table,
    nearest,
    quantity,
)
from twin.errors import InputError
from twin.physics import channels
from twin.physics.fluids import ATMOSPHERE, Fluid, conductivity, density, heat_capacity, viscosity
from twin.physics.materials import MATERIALS
from twin.physics.regenerator import Matrix, rotation_table
from twin.units import Dimension

FLOW_SPREAD = 1.25  # the flow exponents are slopes between the design flow over this and times this

OpenShare = Annotated[Share, Field(gt=0.0, lt=1.0)]
Factor = Annotated[float, Field(ge=0.01, le=100.0)]


def _known_profile(name: str) -> str:
    known = name.strip().lower().replace("-", "_").replace(" ", "_")
    if known not in channels.SHAPES:
        raise InputError(nearest(known, channels.SHAPES))
    return known


class Stream(NamedTuple):
    """What passes one side of the matrix."""

    fluid: Fluid
    flow: float  # kg/s
    temperature: float  # the mean of inlet and outlet


class Passage(NamedTuple):
    """One stream in its sector."""

    velocity: float  # m/s, at the face
    reynolds: float
    nusselt: float
    film: float  # W/(m2 K)
    conductance: float  # W/K
    pressure_drop: float


class Rating(NamedTuple):
    conductance: float
    gas_dp: float
    air_dp: float
    ha_exponent: float
    dp_exponent: float

    def exponents(self, table: Table) -> tuple[float, float]:
        """Those of hA and of pressure drop, unless the plant file's `exponents` table sets them."""
        given = table.model_dump(exclude_unset=True)
        return given.get("ha", self.ha_exponent), given.get("dp", self.dp_exponent)


class Geometry(Table):
    """The rotor's dimensions. The `gas` side is the flue gas or the extract air; the `air` side is the other."""

    diameter: Length
    hub: Annotated[float, quantity(Dimension.LENGTH, zero=True)] = 0.0
    depth: Length
    profile: Annotated[str, AfterValidator(_known_profile)]
    spacing: Length | None = None
    hydraulic_diameter: Length | None = None
    thickness: Length | None = None
    porosity: OpenShare | None = None
    sector: OpenShare = 0.5
    covered: Annotated[Share, Field(le=0.5)] = 0.0
    nusselt: Annotated[float, Field(ge=0.1, le=1000.0)] | None = None
    ha_factor: Factor = 1.0
    dp_factor: Factor = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.hub >= self.diameter:
            raise SettingError("hub", "expected less than the diameter")
        if self.spacing and self.hydraulic_diameter:
            raise SettingError("hydraulic_diameter", "the spacing gives it; expected only one of the two")
        given = [bool(self.spacing or self.hydraulic_diameter), bool(self.thickness), bool(self.porosity)]
        if sum(given) != 2:
            key = "porosity" if all(given) else ("spacing", "thickness")[given.index(False)]
            raise SettingError(key, "expected exactly two of spacing (or hydraulic_diameter), thickness and porosity")
        if not 1e-5 <= self.bore < min(self.depth, self.diameter - self.hub):
            raise SettingError(
                "depth", f"the passages are {1e3 * self.bore:.3g} mm wide, which cannot be; check the units"
            )
        return self

    @property
    def shape(self) -> channels.Shape:
        return channels.SHAPES[self.profile]

    # Every plate is wetted on both faces, so porosity = bore / (bore + 2 thickness).
    @property
    def bore(self) -> float:
        """The hydraulic diameter."""
        if self.thickness and self.porosity:
            return 2.0 * self.thickness * self.porosity / (1.0 - self.porosity)
        return self.hydraulic_diameter or (self.spacing or math.nan) * self.shape.diameter_ratio

    @property
    def void_share(self) -> float:
        return self.porosity or self.bore / (self.bore + 2.0 * (self.thickness or math.nan))

    @property
    def plate(self) -> float:
        """The plates' thickness."""
        return self.bore * (1.0 / self.void_share - 1.0) / 2.0

    @property
    def face(self) -> float:
        return math.pi / 4.0 * (self.diameter**2 - self.hub**2)

    @property
    def area(self) -> float:
        return 4.0 * self.void_share / self.bore * self.face * self.depth

    def passages(self, gas: Stream, air: Stream, wall_conductivity: float) -> tuple[Passage, Passage]:
        return self._passage(gas, self.sector, wall_conductivity), self._passage(
            air, 1.0 - self.sector, wall_conductivity
        )

    def _passage(self, stream: Stream, sector: float, wall_conductivity: float) -> Passage:
        fluid, flow, temperature = stream
        share, slenderness, porosity = sector * (1.0 - self.covered), self.depth / self.bore, self.void_share
        mass_flux = flow / (share * self.face * porosity)
        reynolds = mass_flux * self.bore / viscosity(fluid, temperature)
        prandtl = viscosity(fluid, temperature) * heat_capacity(fluid, temperature) / conductivity(fluid, temperature)
        nusselt = self.nusselt or channels.nusselt(self.shape, reynolds, prandtl, slenderness)
        film = nusselt * conductivity(fluid, temperature) / self.bore
        # Heat goes in and out of both faces, so a plate resists with a third of its half thickness on each side.
        conductance = share * self.area / (1.0 / film + self.plate / (6.0 * wall_conductivity))
        contraction, expansion = 0.5 * (1.0 - porosity), (1.0 - porosity) ** 2
        heads = channels.friction_factor(self.shape, reynolds, slenderness) * slenderness + contraction + expansion
        rho = density(fluid, temperature, ATMOSPHERE)
        drop = heads * mass_flux**2 / (2.0 * rho)
        return Passage(
            mass_flux * porosity / rho, reynolds, nusselt, film, self.ha_factor * conductance, self.dp_factor * drop
        )


class RotorSettings(AssetSettings):
    """The matrix is given either by whichever of its totals are known, or by its geometry."""

    area: Area | None = None
    matrix_mass: Mass | None = None
    material: Solid = MATERIALS["steel"]
    depth: Length | None = None
    porosity: OpenShare = 0.8
    geometry: Geometry | None = None

    @model_validator(mode="after")
    def _check_matrix(self) -> Self:
        for key in ("area", "matrix_mass", "depth", "porosity"):
            if self.geometry and key in self.model_fields_set:
                raise SettingError(key, "the geometry table gives it; expected only one of the two")
        return self

    def _check_design(self, design: Table, outlet: str, drops: tuple[str, str], advises_speed: bool) -> None:
        """A geometry stands in for the design point's outlet and pressure drops."""
        if getattr(design, outlet) is None and self.geometry is None:
            raise SettingError(f"design.{outlet}", "this key is required, unless there is a geometry table")
        for signal in ("speed", *(() if self.geometry else drops)):
            self._require_design(design, signal, signal)
        if advises_speed and not (dict(design)["speed"] and self.known_mass):
            raise SettingError("advice.speed_range", "speed advice needs design.speed, and matrix_mass or a geometry")

    @property
    def known_area(self) -> float | None:
        return self.geometry.area if self.geometry else self.area

    @property
    def known_mass(self) -> float | None:
        if geometry := self.geometry:
            return geometry.face * geometry.depth * (1.0 - geometry.void_share) * self.material.density
        return self.matrix_mass

    def displaced_by(self, key: str) -> list[str]:
        """The keys that must go when a study sets `key`, since the geometry would otherwise say one thing twice."""
        if self.geometry is None or getattr(self.geometry, key.removeprefix("geometry."), True) is not None:
            return []
        width = (
            ["hydraulic_diameter", "spacing"]
            if self.geometry.spacing or self.geometry.hydraulic_diameter
            else ["porosity"]
        )
        rivals = {"porosity": ["thickness"], "thickness": ["porosity"], "spacing": width, "hydraulic_diameter": width}
        return [f"geometry.{name}" for name in rivals.get(key.removeprefix("geometry."), [])]

    def matrix(self, typical_heat_capacity: float) -> tuple[Matrix, float]:
        """The matrix, and the volume of its passages. The typical value stands in where the mass is not known."""
        material, geometry = self.material, self.geometry
        depth, porosity = (geometry.depth, geometry.void_share) if geometry else (self.depth, self.porosity)
        mass = self.known_mass or typical_heat_capacity / material.specific_heat
        solid = mass / material.density
        conduction = material.conductivity * solid / depth**2 if depth else 0.0
        matrix = Matrix(float(mass * material.specific_heat), float(conduction), rotation_table())
        return matrix, solid * porosity / (1.0 - porosity)

    def rating(self, gas: Stream, air: Stream) -> Rating | None:
        """What the geometry alone gives, if there is one."""
        if (geometry := self.geometry) is None:
            return None

        def at(load: float) -> tuple[float, float, float]:
            streams = gas._replace(flow=load * gas.flow), air._replace(flow=load * air.flow)
            first, second = geometry.passages(*streams, self.material.conductivity)
            return 1.0 / (1.0 / first.conductance + 1.0 / second.conductance), first.pressure_drop, second.pressure_drop

        ends = zip(at(1.0 / FLOW_SPREAD), at(FLOW_SPREAD), strict=True)
        ha, gas_dp, air_dp = (math.log(high / low) / math.log(FLOW_SPREAD**2) for low, high in ends)
        return Rating(*map(float, (*at(1.0), ha, (gas_dp + air_dp) / 2.0)))

    def matrix_study(
        self, streams: Mapping[str, Stream], conductance: float, storage_rate: float, at_design_speed: bool
    ) -> Study:
        """The dimensionless groups, and what the geometry says of each stream; the gas side comes first.

        `storage_rate` is the matrix's heat capacity times its speed.
        """
        least, most = sorted(s.flow * heat_capacity(s.fluid, s.temperature) for s in streams.values())
        figures = [
            Figure("ntu", conductance / least, ""),
            Figure("capacity_ratio", least / most, ""),
            Figure("matrix_capacity_ratio", storage_rate / least if self.known_mass else math.nan, ""),
        ]
        if (geometry := self.geometry) is None:
            guess = "the effect of speed rests on a typical matrix; give matrix_mass or a geometry"
            return Study(figures, [] if self.known_mass or at_design_speed else [guess])
        figures += [
            Figure("area", geometry.area, "m2"),
            Figure("matrix_mass", self.known_mass or math.nan, "kg"),
            Figure("porosity", geometry.void_share, ""),
            Figure("hydraulic_diameter", 1e3 * geometry.bore, "mm"),
            Figure("thickness", 1e3 * geometry.plate, "mm"),
        ]
        warnings = []
        gas, air = streams.values()
        for name, passage in zip(streams, geometry.passages(gas, air, self.material.conductivity), strict=True):
            figures += [
                Figure(f"{name}.face_velocity", passage.velocity, "m/s"),
                Figure(f"{name}.reynolds", passage.reynolds, ""),
                Figure(f"{name}.nusselt", passage.nusselt, ""),
                Figure(f"{name}.film_coefficient", passage.film, "W/m2/K"),
            ]
            if warning := channels.range_warning(geometry.shape, passage.reynolds):
                warnings.append(f"{name} side: {warning}")
        return Study(figures, warnings)

    def moved_into_geometry(
        self,
        told: Iterable[str],
        streams: tuple[Stream, Stream],
        conductance: float,
        drops: tuple[float | None, float | None],
    ) -> dict[str, float | None]:
        """Plant-file changes that move what the design keys in `told` say into the geometry's factors."""
        if self.geometry is None or (rated := self.rating(*streams)) is None:
            return {}
        ha, dp = self.geometry.ha_factor, self.geometry.dp_factor
        ratios = [known / own for known, own in zip(drops, (rated.gas_dp, rated.air_dp), strict=True) if known]
        return {
            **dict.fromkeys(f"design.{key}" for key in told),
            "geometry.ha_factor": float(ha * conductance / rated.conductance),
            "geometry.dp_factor": float(dp * statistics.geometric_mean(ratios or [1.0])),
        }
