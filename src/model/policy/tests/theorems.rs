//! The theorems of competitive paging, on seeded random strings.

use super::*;

/// Strings, each with a number of frames.
fn cases() -> impl Iterator<Item = (Vec<usize>, usize)> {
    (0..60).map(|seed| {
        let mut dice = dice(seed);
        let frames = dice.random_range(1..12);
        let pages = frames + dice.random_range(1..10);
        (random_string(&mut dice, pages, 300), frames)
    })
}

/// Always asks for a page, of `frames + 1`, that the policy does not hold.
fn adversary(policy: &Spec, setup: &Setup, frames: usize, length: usize) -> Vec<usize> {
    let mut driver = Driver::new(policy, setup, frames);
    let ask = |_| {
        let page = driver.frame_of.iter().position(Option::is_none).unwrap();
        driver.reference(Reference::new(Page::new(page), Access::Read));
        page
    };
    (0..length).map(ask).collect()
}

/// The mean over 20 seeds, and its standard error.
fn mean_faults(name: &str, string: &[usize], frames: usize) -> (f64, f64) {
    let references = references(string, |_| false);
    let run = |seed| {
        let mut driver = Driver::new(&spec(name), &Setup { seed, ..Setup::default() }, frames);
        driver.run(&references);
        driver.faults as f64
    };
    // Not the seed 0 of the adversaries: a policy whose dice are known is deterministic.
    let runs = Vec::from_iter((1..=20).map(run));
    let mean = runs.iter().sum::<f64>() / 20.0;
    let variance = runs.iter().map(|faults| (faults - mean).powi(2)).sum::<f64>() / 19.0;
    (mean, (variance / 20.0).sqrt())
}

fn harmonic(k: usize) -> f64 {
    (1..=k).map(|term| 1.0 / term as f64).sum()
}

#[test]
fn no_policy_beats_min() {
    for (string, frames) in cases() {
        let fewest = faults(&spec("min"), &string, frames);
        for policy in variants() {
            assert!(faults(&policy, &string, frames) >= fewest, "{}", policy.text());
        }
    }
}

#[test]
fn lru_fifo_clock_and_fwf_are_k_competitive() {
    for policy in ["lru", "fifo", "clock", "fwf"].map(spec) {
        let worst = (1..12).map(|k| (adversary(&policy, &Setup::default(), k, 300), k));
        for (string, k) in cases().chain(worst) {
            let bound = k * faults(&spec("min"), &string, k) + k;
            assert!(faults(&policy, &string, k) <= bound, "{}", policy.text());
        }
    }
}

#[test]
fn marking_is_within_twice_the_harmonic_number_on_average() {
    let loops = (1..40).map(|k| ((0..600).map(|step| step % (k + 1)).collect(), k));
    for (string, k) in cases().chain(loops) {
        let bound = 2.0 * harmonic(k) * faults(&spec("min"), &string, k) as f64 + k as f64;
        assert!(mean_faults("marking", &string, k).0 <= bound, "{k} frames");
    }
}

#[test]
fn online_min_is_within_the_harmonic_number_on_average() {
    let against = |name, k| (adversary(&spec(name), &Setup::default(), k, 600), k);
    let names = ["lru", "fifo", "lifo", "lfu", "clock", "marking", "online-min"];
    let worst = [1, 2, 4, 8, 16].into_iter().flat_map(|k| names.map(|name| against(name, k)));
    for (string, k) in cases().chain(worst) {
        let bound = harmonic(k) * faults(&spec("min"), &string, k) as f64 + k as f64;
        // On k + 1 pages the expectation is all but the bound, so a sample's mean lies on either side.
        let (mean, error) = mean_faults("online-min", &string, k);
        assert!(mean <= bound + 3.0 * error, "{mean} ± {error} against {bound} with {k} frames");
    }
}

/// On these strings every online policy faults H(k) times as often as MIN, so none does better.
#[test]
fn online_min_meets_the_lower_bound_on_uniform_strings() {
    for k in [4, 8] {
        let mut dice = dice(k as u64);
        let string = Vec::from_iter((0..20_000).map(|_| dice.random_range(0..=k)));
        let ratio =
            mean_faults("online-min", &string, k).0 / faults(&spec("min"), &string, k) as f64;
        assert!((ratio / harmonic(k) - 1.0).abs() < 0.04, "{ratio} with {k} frames");
    }
}

#[test]
fn an_adversary_makes_a_policy_fault_every_time_and_min_once_in_k() {
    let setup = setup_for(&[0, 1, 2, 3, 4, 5, 6, 7, 8], 1);
    for policy in variants().iter().filter(|policy| policy.name() != "min") {
        for k in [1, 2, 5, 8] {
            let string = adversary(policy, &setup, k, 200);
            let mut driver = Driver::new(policy, &setup, k);
            driver.run(&references(&string, |_| false));
            assert_eq!(driver.faults, 200, "{}", policy.text());
            assert!(faults(&spec("min"), &string, k) <= 200 / k + k + 1, "{}", policy.text());
        }
    }
}

#[test]
fn a_stack_policy_never_shows_beladys_anomaly() {
    for policy in variants().iter().filter(|policy| policy.rule(&Setup::default()).is_some()) {
        for (string, _) in cases() {
            let curve: Vec<_> = (1..12).map(|frames| faults(policy, &string, frames)).collect();
            assert!(curve.is_sorted_by(|small, large| small >= large), "{}", policy.text());
        }
    }
}

#[test]
fn the_curve_of_min_is_convex() {
    for (string, _) in cases() {
        let curve: Vec<_> = (1..22).map(|frames| faults(&spec("min"), &string, frames)).collect();
        assert!(curve.windows(3).all(|three| three[0] + three[2] >= 2 * three[1]), "{curve:?}");
    }
}
