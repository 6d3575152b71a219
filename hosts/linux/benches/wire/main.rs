//! The gateway's figures, beside the first release's: both binaries over pseudo-terminals, with the
//! wire time paced.
//!
//! `cargo bench -p dpgate [-- [--quick] [delay] [refresh] [reply] [stop]]`. It needs git and an
//! otherwise idle machine, and `docs/performance.md` explains the method.

mod bench;
mod binary;
#[path = "../../tests/common/mod.rs"]
mod common;
mod delay;
mod master;
mod refresh;
mod reply;
mod stop;

/// Each is told what to divide its number of samples by.
type Part = (&'static str, fn(u32));

const PARTS: [Part; 4] = [
    ("delay", delay::measure),
    ("refresh", refresh::measure),
    ("reply", reply::measure),
    ("stop", stop::measure),
];

fn main() {
    let (options, chosen): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with("--"));
    if let [role, port] = &chosen[..]
        && role == "echo"
    {
        return reply::echo(port);
    }
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no part {unknown:?}; choose from {}", names.join(", "));
        std::process::exit(2);
    }
    let divisor = if options.iter().any(|option| option == "--quick") { 10 } else { 1 };
    // The build must be over before anything is measured.
    binary::Binary::FirstRelease.path();
    for (name, measure) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            measure(divisor);
        }
    }
}
