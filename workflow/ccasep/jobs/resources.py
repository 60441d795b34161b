"""Memory and time that each job needs, from the size of the problem."""

from dataclasses import dataclass

from ccasep.config.schema import Config


@dataclass(frozen=True)
class Needs:
    megabytes: int
    minutes: int


def needs(job: str, config: Config) -> Needs:
    whole_maps = job.startswith(("simulate_c", "simulate_f", "prepare"))
    megapixels = 12e-6 * (config.nside if whole_maps else config.separation.nside) ** 2
    return Needs(int(1000 + megapixels * (300 if whole_maps else 1200)), int(10 + 10 * megapixels))
