"""The settings that say which point sources are removed from the maps.

The class's docstring and the keys' descriptions are printed in docs/config.md, so they address the user.
"""

from typing import Annotated, Any

from pydantic import Field, model_validator

from ccasep.base.settings import AUTO, Section, or_bare
from ccasep.inputs.settings import Catalogue


class PointSources(Section):
    """Bright point sources are fitted and removed. True or false alone sets `find`, and a path alone `catalogue`."""

    find: bool = Field(
        default=AUTO,
        description="Search the maps for bright point sources, and remove them. By default true for polarization up "
        "to nside 256, unless the sky is simulated without sources.",
    )
    catalogue: Annotated[Catalogue, or_bare("file")] | None = Field(
        default=None,
        description="Places of further sources to fit and remove. See [Inputs](inputs.md#catalogues-of-point-sources).",
    )

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, values: Any) -> Any:
        """Expand the section's short forms: true or false becomes {"find": ...}, and a path {"catalogue": ...}."""
        if isinstance(values, bool):
            return {"find": values}
        return {"catalogue": values} if isinstance(values, str) else values
