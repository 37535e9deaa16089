use rand::{Rng, SeedableRng};

use super::binary::{champsim, cloudsuite, oracle, recorded};
use super::saved::SAMPLES;
use crate::model::trace::fuzz::check;

/// As in the fuzzer, the first bytes of a case choose the options; these choose none.
const DETECT: [u8; 3] = [0x1f, 0, 0];

#[test]
fn damaged_traces_never_panic() {
    let texts = [
        "Title\nrefs: 7, 0:w, é [1a] # x\n",
        "0041f7a0 R\n13f5e2c0 W\n",
        "2 408ed4\n0 10019d94\n",
        "==1== x\nI  0401affe,3\n",
        "pid,op,op_count,key\n1,get,3,7\n2,set,1,b\n",
        "0x1: R 0x7fff\n",
        "110 3 0 0\n7 1 0 1\n",
        "t,op,key\n1,R,\"a\nb\"\n2,W,7\n",
    ];
    let texts = texts.into_iter().chain(SAMPLES.iter().map(|sample| sample.text));
    let binaries = [
        oracle(&[1, 2]),
        champsim(&[(0x5000, [1, 0], [2; 4])]),
        cloudsuite(&[(0x5000, [1; 4], [2; 4])]),
        recorded(),
    ];
    let seeds: Vec<Vec<u8>> = texts.map(Vec::from).chain(binaries).collect();
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for seed in seeds.iter().cycle().take(5000) {
        let mut case = [&DETECT[..], seed].concat();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..case.len());
            let other = case[random.random_range(0..case.len())];
            case[at] = if random.random() { other } else { random.random() };
        }
        check(&case);
    }
}
