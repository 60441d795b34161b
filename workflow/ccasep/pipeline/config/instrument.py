"""The settings that say what is fitted of the instrument, and what follows from them.

The class's docstring and the keys' descriptions are printed in docs/config.md, so they address the user.
"""

from typing import Any, Literal

from pydantic import Field, model_validator

from ccasep.base.settings import AUTO, Section

FLAW_KEYS = {"angle": "angles", "offset": "offsets", "leakage": "leakage"}  # the key for each kind of flaw
_SWITCHES = (*FLAW_KEYS.values(), "shared_noise", "noise_from_splits")


class Instrument(Section):
    """The instrument's flaws are fitted to the data, and corrected. False alone takes it as the channels state it.

    By default all is done for your own maps, and for a simulation only if it has `simulation.flaws`.
    """

    angles: bool | Literal["auto"] = Field(
        default=AUTO,
        description="Each channel's polarization angle: auto to correct it if the data show a need, true to correct it "
        "always, or false not to fit it.",
    )
    offsets: bool | Literal["auto"] = Field(
        default=AUTO, description="A constant in each channel's Q and in its U: auto, true or false, as for `angles`."
    )
    leakage: bool | Literal["auto"] = Field(
        default=AUTO, description="The fractions of I in Q and in U, where the files hold I: auto, true or false."
    )
    shared_noise: bool = Field(
        default=AUTO, description="Measure the noise that channels share, on their splits or noise simulations."
    )
    noise_from_splits: bool = Field(
        default=AUTO,
        description="Correct the noise bias in the moment fit of r to what the splits show in each region.",
    )
    birefringence: bool = Field(
        default=False, description="Fit an angle by which the CMB alone is rotated, and write birefringence.json."
    )
    foreground_angle_deg_err: float = Field(
        default=0.1,
        ge=0,
        le=10,
        description="The sigma of the rotation that the foregrounds' own EB mimics over the whole sky. It adds to the "
        "error of birefringence. See [Instrument](methods/instrument.md#birefringence).",
    )

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, values: Any) -> Any:
        """Expand the section's short forms: false turns every fit off, and true turns on those made by default."""
        if values is True or values == "auto":
            return dict.fromkeys(FLAW_KEYS.values(), "auto") | {"shared_noise": True, "noise_from_splits": True}
        if isinstance(values, str):
            raise ValueError("should be true, false or a section. To name an experiment, use `preset`.")
        return dict.fromkeys(_SWITCHES, False) if values is False else values

    @property
    def fits_flaws(self) -> bool:
        """Whether any angles, offsets or leakage are fitted."""
        return bool(self.angles or self.offsets or self.leakage)

    @property
    def is_fitted(self) -> bool:
        """Whether the run has the stage that fits the instrument."""
        return self.fits_flaws or bool(self.shared_noise)
