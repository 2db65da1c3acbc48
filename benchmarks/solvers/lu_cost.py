"""The LU cost model's prediction for 308,371 unknowns, beside table 4 of Chen et al. (2017)."""

from scipy.optimize import brentq

from wavetree.solvers import Machine, predict_lu

UNKNOWNS = 308_371
PUBLISHED_SECONDS = {
    600: 7504.08,
    1200: 3799.00,
    2400: 2112.25,
    3600: 1471.84,
    4800: 1158.78,
    7200: 858.42,
    9600: 650.32,
    12000: 551.97,
}


def predicted(cores, machine):
    return predict_lu(UNKNOWNS, cores, 1, "double", machine=machine)


def main():
    def their_core(rate):
        return Machine(zgemm_flops=rate, update_rate=1.0)

    rate = brentq(
        lambda rate: predicted(600, their_core(rate)).factor_seconds - PUBLISHED_SECONDS[600], 1e9, 1e11
    )
    columns = [PUBLISHED_SECONDS] + [
        {cores: predicted(cores, machine).factor_seconds for cores in PUBLISHED_SECONDS}
        for machine in (their_core(rate), Machine())
    ]
    print(f"| cores | published | predicted, {rate / 1e9:.1f} GFLOP/s | predicted, 38 GFLOP/s | GB a rank |")
    print("| ---: " * 5 + "|")
    for cores in PUBLISHED_SECONDS:
        cells = [f"{each[cores]:,.0f} s ({600 * each[600] / (cores * each[cores]):.0%})" for each in columns]
        print(f"| {cores:,} | {' | '.join(cells)} | {predicted(cores, Machine()).bytes_per_rank / 1e9:.2f} |")


if __name__ == "__main__":
    main()
