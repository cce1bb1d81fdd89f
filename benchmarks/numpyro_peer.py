"""Times a renewal model with a weekly random walk in NumPyro's NUTS. It reads weekly counts as JSON.

It prints the seconds of each place after the first, which pays for compiling. Two chains run on two cores.
"""

import json
import sys
import time

import numpyro

numpyro.set_host_device_count(2)

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpyro.distributions as dist  # noqa: E402
from numpyro.infer import MCMC, NUTS  # noqa: E402

given = json.load(sys.stdin)
WEIGHTS, HORIZON = jnp.array(given["weights"]), 4


def model(counts: jax.Array) -> None:
    weeks = len(counts) + HORIZON
    steps = numpyro.sample("steps", dist.Normal().expand([weeks]))
    log_rt = jnp.cumsum(numpyro.sample("sd", dist.HalfNormal(0.1)) * steps)
    first = numpyro.sample("first", dist.LogNormal(jnp.log((counts[0] + 1) / 7), 1))

    def day(recent: jax.Array, rt: jax.Array) -> tuple[jax.Array, jax.Array]:
        new = rt * recent @ WEIGHTS
        return jnp.append(new, recent[:-1]), new

    daily = jax.lax.scan(day, jnp.full(len(WEIGHTS), first), jnp.repeat(jnp.exp(log_rt), 7))[1]
    weekly = numpyro.deterministic("weekly", daily.reshape(weeks, 7).sum(axis=1))
    size = numpyro.sample("size", dist.LogNormal(3, 1))
    numpyro.sample("counts", dist.NegativeBinomial2(weekly[: len(counts)] + 1e-3, size), obs=counts)


nuts = NUTS(model, init_strategy=numpyro.infer.init_to_median)
sampler, seconds = (
    MCMC(nuts, num_warmup=500, num_samples=500, num_chains=2, progress_bar=False, jit_model_args=True),
    [],
)
for counts in given["counts"]:
    began = time.perf_counter()
    sampler.run(jax.random.PRNGKey(1), jnp.array(counts))
    sampler.get_samples()["weekly"].block_until_ready()
    seconds.append(time.perf_counter() - began)
print(json.dumps(seconds[1:]))
