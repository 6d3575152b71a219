//! From Clear_Data to the stop of the last motor on a full line.

use crate::bench::{Bench, DRIVES_ON_A_LINE, Phases, millis, side_by_side};
use crate::binary::Binary;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

const STOPS: u32 = 21;
/// Each card's 70 ms timer, and its write's wire time.
const CARDS_MS: f64 = 79.0;
const CASES: [(&str, Binary, &str); 3] = [
    ("broadcast_stop", Binary::Today, "broadcast_stop = true"),
    ("one by one", Binary::Today, ""),
    ("first release", Binary::FirstRelease, ""),
];

pub(crate) fn measure(divisor: u32) {
    let stops = STOPS.div_ceil(divisor);
    println!(
        "Clear_Data to the last of {DRIVES_ON_A_LINE} stops at 9600 bit/s, in ms: {stops} times at random phases"
    );
    println!("                   median      max  cards/median  cards/max");
    let results = side_by_side(CASES, |(_, binary, keys)| stop_times(binary, keys, stops));
    for ((name, ..), times) in CASES.into_iter().zip(results) {
        let median = millis(times[times.len() / 2]);
        let max = millis(times[times.len() - 1]);
        println!("  {name:14}  {median:7.1}  {max:7.1}  {:12.2}  {:9.2}", CARDS_MS / median, CARDS_MS / max);
    }
    println!("  The cards take up to {CARDS_MS} ms. The goals with broadcast_stop are 1.5 and 1.");
}

/// Shortest first.
fn stop_times(binary: Binary, line_keys: &str, stops: u32) -> Vec<Duration> {
    let mut bench = Bench::start(binary, DRIVES_ON_A_LINE, 9600, line_keys, |_| {});
    let mut phases = Phases::new();
    let mut times = Vec::new();
    for _ in 0..stops {
        std::thread::sleep(phases.next());
        let cleared = bench.master.set_clear(true);
        times.push(last_stop(&bench, cleared) - cleared);
        bench.master.set_clear(false);
        bench.start_motors();
    }
    times.sort_unstable();
    times
}

/// When the request arrived that left no motor running. Returns once each has had its own stop.
fn last_stop(bench: &Bench, since: Instant) -> Instant {
    let mut untold: BTreeSet<u8> = (1..=DRIVES_ON_A_LINE).collect();
    let mut all_stopped = None;
    loop {
        let (request, at) = bench.arrivals.recv().unwrap();
        assert!(since.elapsed() < Duration::from_secs(60), "no stop came for {untold:?}");
        if at < since || request.register != 0x2000 || request.values != [1] {
            continue;
        }
        untold.remove(&request.unit);
        if request.unit == 0 || untold.is_empty() {
            assert_eq!(bench.running_motors(), 0);
            let first = *all_stopped.get_or_insert(at);
            if untold.is_empty() {
                return first;
            }
        }
    }
}
