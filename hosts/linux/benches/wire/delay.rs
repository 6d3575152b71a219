//! From a changed setpoint on DP to its arrival at the drive.

use crate::bench::{Bench, GAP, Phases, REPLY_DELAY, millis, pacing, side_by_side};
use crate::binary::Binary;
use std::time::{Duration, Instant};

const CHANGES: u32 = 700;
/// Half of the card's 70 ms timer.
const CARD_WAIT_MS: f64 = 35.0;
/// The line's rate, `poll_ms`, and how many times quicker than a card it is meant to be.
const CASES: [(u32, u32, f64); 4] = [(9600, 0, 1.4), (38_400, 0, 2.3), (9600, 70, 1.6), (38_400, 70, 3.5)];

/// In milliseconds.
struct Delay {
    mean: f64,
    standard_error: f64,
}

pub(crate) fn measure(divisor: u32) {
    let changes = CHANGES / divisor;
    println!("Setpoint delay in ms: the mean of {changes} changes at random phases");
    println!(
        "  bit/s  poll_ms         today  first release  today/first   card  card/today  goal  limit  today/limit"
    );
    let results = side_by_side(CASES, |(baud, poll_ms, _)| {
        side_by_side(Binary::BOTH, |binary| mean_delay(binary, baud, poll_ms, changes))
    });
    for ((baud, poll_ms, goal), [today, first]) in CASES.into_iter().zip(results) {
        let wire = |bytes| millis(pacing(baud).wire_time(bytes));
        let card = CARD_WAIT_MS + wire(8);
        print!("  {baud:5}  {poll_ms:7}");
        print!("  {:5.2} ± {:4.2}", today.mean, today.standard_error);
        print!("  {:6.2} ± {:4.2}", first.mean, first.standard_error);
        print!("  {:11.3}  {card:5.2}  {:10.2}  {goal:4.1}", today.mean / first.mean, card / today.mean);
        if poll_ms == 0 {
            let limit = (wire(8 + 9) + millis(REPLY_DELAY + GAP)) / 2.0 + wire(8);
            print!("  {limit:5.2}  {:11.3}", today.mean / limit);
        }
        println!();
    }
}

fn mean_delay(binary: Binary, baud: u32, poll_ms: u32, changes: u32) -> Delay {
    let mut bench = Bench::start(binary, 1, baud, &format!("poll_ms = {poll_ms}"), |_| {});
    let mut phases = Phases::new();
    let mut due = Instant::now() + Duration::from_secs(1);
    let mut delays = Vec::new();
    for setpoint in (2000..).take(changes as usize) {
        due += phases.next();
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let (sent, _) = bench.master.run(1, setpoint);
        let mut arrivals = bench.arrivals.iter();
        let (_, arrived) =
            arrivals.find(|(request, _)| request.register == 0x2001 && request.values == [setpoint]).unwrap();
        delays.push(millis(arrived - sent));
    }
    let count = f64::from(changes);
    let mean = delays.iter().sum::<f64>() / count;
    let variance = delays.iter().map(|delay| (delay - mean).powi(2)).sum::<f64>() / (count - 1.0);
    Delay { mean, standard_error: (variance / count).sqrt() }
}
