import pytest

from jaxswarm import Algorithm, algorithms, parts


def test_a_name_gives_its_papers_settings():
    expected = parts.Swarm(
        50,
        parts.Ring(),
        parts.Inertia(0.729, 1.49445, 1.49445),
        parts.EquivalentPenalty(0.9),
        parts.Midpoint(),
        (parts.DifferentialMutation(0.25, 0.4, 0.9),),
    )
    assert algorithms.get("psoepcm-ring") == expected == algorithms.get("PSOEPCm_Ring")
    assert algorithms.get("pso-gbest") == parts.Swarm(topology="gbest")


@pytest.mark.parametrize("name", algorithms.names())
def test_the_listed_settings_are_the_defaults(name):
    assert algorithms.get(name, **algorithms.settings(name)) == algorithms.get(name)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("psoepcm-rnig", {}, "did you mean 'psoepcm-ring'"),
        ("pso-ring", {"intertia": 0.5}, "did you mean 'inertia'"),
        ("pso-ring", {"topology": "weel"}, "did you mean 'wheel'"),
        ("pso-ring", {"topology": parts.Clip()}, "topology must be"),
        ("pso-ring", {"particles": 2.5}, "particles must be a whole number"),
        ("pso-ring", {"inertia": "high"}, "inertia must be a number"),
        ("pso-ring", {"inertia": float("nan")}, "inertia must be finite"),
        ("psom-ring", {"mutation_rate": 2}, "at most 1"),
        ("psoepc-ring", {"priority": 0.5, "constraints": "static"}, "priority"),
        ("gcpso", {"guaranteed": "no"}, "true or false"),
    ],
)
def test_a_bad_name_or_setting_is_named(name, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        algorithms.get(name, **settings)


def test_a_setting_cannot_hide_a_method():
    with pytest.raises(TypeError, match="cannot have a setting 'step'"):

        class Stepping(Algorithm):
            step: float = 0.1
