import numpy as np
import pytest

from inlapy import BAPC, APCList, datasets, inla

PC = {"prec": {"prior": "pc.prec", "param": [1, 0.01]}}


@pytest.fixture(scope="session")
def pc():
    return PC


@pytest.fixture(scope="session")
def cox_fit():
    return inla(
        "inla_surv(futime, death) ~ I((dxyr - 1984)/10) + f(age, model='rw2', scale_model=True, hyper=pc)",
        family="coxph",
        data=datasets.mgus2(),
        env={"pc": PC},
        control_hazard={"n_intervals": 20, "strata_name": "sex", "scale_model": True, "hyper": PC},
        control_compute={"dic": True, "cpo": True},
    )


@pytest.fixture
def apc():
    return APCList(datasets.mi_counts(), datasets.mi_pyrs(), gf=5)


@pytest.fixture(scope="session")
def walks():
    walk = {"model": "rw2", "prior": "pc.prec", "param": [1, 0.01], "scale.model": True}
    return {"age": walk, "period": walk, "cohort": walk}


@pytest.fixture(scope="session")
def projection(walks):
    data = APCList(datasets.mi_counts(), datasets.mi_pyrs(), gf=5)
    return BAPC(data, {"npredict": 6}, walks, secondDiff=True, stdweight=np.arange(8, 0, -1), corrected=False)
