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
        let page = driver.homes.iter().position(Option::is_none).unwrap();
        driver.reference(Reference::new(Page::new(page), Access::Read));
        page
    };
    (0..length).map(ask).collect()
}

fn mean_faults(name: &str, string: &[usize], frames: usize) -> f64 {
    let references = references(string, |_| false);
    let run = |seed| {
        let mut driver = Driver::new(&spec(name), &Setup { seed, ..Setup::default() }, frames);
        driver.run(&references);
        driver.faults as f64
    };
    (0..20).map(run).sum::<f64>() / 20.0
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
        let harmonic: f64 = (1..=k).map(|term| 1.0 / term as f64).sum();
        let bound = 2.0 * harmonic * faults(&spec("min"), &string, k) as f64 + k as f64;
        assert!(mean_faults("marking", &string, k) <= bound, "{k} frames");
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
