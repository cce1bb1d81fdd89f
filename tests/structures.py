"""Small scenarios with groups and patches, and their rates written out with no code of surto's."""

import numpy as np

import surto

CONTACTS = np.array([[2.0, 0.5], [0.75, 1.0]])
COMMUTERS = np.array([[0, 400, 0], [100, 0, 300], [50, 0, 0]])


def sir(initial, end=60, model="sir", interventions=(), beta=0.3, gamma=0.2, step=1, **tables):
    return surto.Scenario(
        model=model,
        parameters={"beta": beta, "gamma": gamma},
        initial=initial,
        time={"end": end, "step": step},
        interventions=list(interventions),
        **tables,
    )


def both(**keys):
    """Three towns of two ages, with commuting and migration."""
    patches = {"populations": [1000, 2000, 500], "mobility": COMMUTERS, "commuting": {"share": 0.5}}
    groups = {"populations": {"young": 3, "old": 2}, "contacts": CONTACTS}
    patches["migration"] = {"rate": 0.01}
    return sir({"I": {"1": {"young": 5}}}, patches=patches, groups=groups, **keys)


def force(infected, people, contacts, visits):
    """Return the force of infection per unit of beta, [patch, group], which takes the place of I/N."""
    present = visits.T @ people
    return (
        visits
        @ np.divide(visits.T @ infected, present, np.zeros(present.shape), where=present > 0)
        @ contacts.T
    )
