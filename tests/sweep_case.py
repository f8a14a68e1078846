"""One sweep for test_sweep.py, which also runs it as `sweep_case.py OUT DEVICES [ADDRESS RANK]`."""

import sys

import jax
import numpy as np

import hocjax as hj

COUNT = 131  # a prime, and more than one round on four devices
BAD = [5, 130]
V0 = np.linspace(0.02, 0.2, COUNT)
V0[BAD] = -0.04, np.nan
XI = np.linspace(0.6, 0.2, COUNT)
MARKET = hj.Market(100, 0.03, 0.01)
PUTS = hj.European("put", [90, 100, 105, 110, 95], [1, 0.5, 1, 1, 0.5])
GRID = hj.Grid(spots=33, variances=11, steps=4)


def model(v0=V0, xi=XI):
    return hj.Heston(v0, 1.5, 0.04, xi, -0.7)


def main(out, devices, address=None, rank=None):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(devices))
    refusal = ""
    if address:
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(rank),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
        try:
            hj.sweep(model(xi=XI + int(rank)), MARKET, PUTS, grid=GRID)
        except ValueError as error:
            refusal = str(error)

    from hocjax._sweep import sweep

    one_round, used = sweep._round, set()

    def watched(*args, **named):
        prices = one_round(*args, **named)
        used.update(s.device.id for s in prices.addressable_shards if np.any(s.data))
        return prices

    sweep._round = watched
    prices = hj.sweep(model(), MARKET, PUTS, grid=GRID)
    np.savez(out, prices=prices, devices=sorted(used), refusal=refusal)


if __name__ == "__main__":
    main(*sys.argv[1:])
