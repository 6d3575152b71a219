//! DP reply time beside the first release and a bare echo, and what more stations cost.

use crate::bench::{Bench, side_by_side};
use crate::binary::Binary;
use crate::common::{Running, succeed};
use crate::master::{REPLY_BYTES, round_trip};
use dpgate_sim::Pty;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use tempfile::NamedTempFile;

const TELEGRAMS: u32 = 30_000;
/// About what a cycle with one slave takes at 1.5 Mbit/s.
const PAUSE: Duration = Duration::from_micros(200);
/// The setpoint changes in one telegram of this many.
const CHANGE_EVERY: u32 = 50;

/// Left to the scheduler, a responder that lands on the master's CPU answers several times faster
/// than one that has to be woken on another. So both are put on another.
const MASTER_CPU: usize = 0;
const RESPONDER_CPU: usize = 1;

fn pin(cpu: usize) {
    let mut set = CpuSet::new();
    set.set(cpu).and_then(|()| sched_setaffinity(Pid::from_raw(0), &set)).expect("two CPUs");
}

/// The other process of the comparison.
pub(crate) fn echo(port: &str) {
    pin(RESPONDER_CPU);
    let (mut port, mut buffer) = (File::options().read(true).write(true).open(port).unwrap(), [0; 64]);
    while let Ok(count @ 1..) = port.read(&mut buffer) {
        port.write_all(&buffer[..count]).unwrap();
    }
}

pub(crate) fn measure(divisor: u32) {
    let scratch = tempfile::tempdir().unwrap();
    let counter = scratch.path().join("counter.so");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/wire/count_allocations.rs");
    succeed(
        Command::new("rustc")
            .args(["--edition=2024", "--crate-type=cdylib", "-O", "-o"])
            .arg(&counter)
            .arg(source),
    );

    let telegrams = TELEGRAMS / divisor;
    println!(
        "DP reply time in µs: {telegrams} telegrams to each gateway and a bare echo in turn, with every line polling at 38400 bit/s"
    );
    println!(
        "  stations                  median     p99   p99.9      max   resident, MB  CPU, %  allocations"
    );
    for stations in [1, 12, 125] {
        compare(stations, telegrams, &counter);
    }

    let [today, first] = side_by_side(Binary::BOTH, |binary| {
        let bench = Bench::start(binary, 1, 9600, "poll_ms = 60000", |_| {});
        let cpu = Cpu::of(bench.gateway.child.id());
        std::thread::sleep(Duration::from_secs(10) / divisor);
        cpu.percent()
    });
    println!(
        "Idle, with a silent master and no polls due: {today:.2} % of a CPU; the first release {first:.2} %"
    );
}

/// A gateway whose allocations are counted.
struct Counted {
    bench: Bench,
    tally: NamedTempFile,
}

impl Counted {
    fn start(binary: Binary, stations: u8, counter: &Path) -> Self {
        let tally = NamedTempFile::new().unwrap();
        let bench = Bench::start(binary, stations, 38_400, "", |command| {
            command.env("DPGATE_DP__CPU", RESPONDER_CPU.to_string());
            command.env("LD_PRELOAD", counter).stdout(tally.reopen().unwrap());
        });
        Self { bench, tally }
    }

    fn pid(&self) -> u32 {
        self.bench.gateway.child.id()
    }

    fn allocations(&self) -> u64 {
        self.tally.as_file().metadata().unwrap().len()
    }
}

fn compare(stations: u8, telegrams: u32, counter: &Path) {
    let mut gateways = side_by_side(Binary::BOTH, |binary| Counted::start(binary, stations, counter));
    let pty = Pty::open().unwrap();
    let _echo = Running::spawn(Command::new(std::env::current_exe().unwrap()).arg("echo").arg(pty.path()));
    let mut echo_port = pty.master().unwrap();
    std::thread::sleep(Duration::from_secs(3));

    let allocated = gateways.each_ref().map(Counted::allocations);
    assert!(!allocated.contains(&0), "the counter sees the start's allocations");
    let cpus = gateways.each_ref().map(|gateway| Cpu::of(gateway.pid()));
    let mut times = [Vec::new(), Vec::new()];
    let mut bare = Vec::new();
    let anywhere = sched_getaffinity(Pid::from_raw(0)).unwrap();
    pin(MASTER_CPU);
    for index in 0..telegrams {
        let address = (index % u32::from(stations)) as u8 + 1;
        let round = index / u32::from(stations);
        let setpoint = 1000 + (round + u32::from(address)) / CHANGE_EVERY;
        // Each goes first as often as the other.
        for which in if round.is_multiple_of(2) { [0, 1] } else { [1, 0] } {
            times[which].push(gateways[which].bench.master.run(address, setpoint as u16).1);
            std::thread::sleep(PAUSE);
        }
        bare.push(round_trip(&mut echo_port, &[0x55; REPLY_BYTES], &mut [0; REPLY_BYTES]).1);
        std::thread::sleep(PAUSE);
    }
    sched_setaffinity(Pid::from_raw(0), &anywhere).unwrap();

    let percent = cpus.map(|cpu| cpu.percent());
    let resident = gateways.each_ref().map(|gateway| resident_megabytes(gateway.pid()));
    let times = times.map(quantiles);
    let bare = quantiles(bare);
    let row = |[median, p99, p999, max]: [f64; 4]| format!("{median:7.1} {p99:7.1} {p999:7.0} {max:8.0}");
    for (which, name) in ["today", "first release"].into_iter().enumerate() {
        let allocations = gateways[which].allocations() - allocated[which];
        print!("  {stations:8} {name:14} {}", row(times[which]));
        println!("  {:13.2}  {:6.1}  {allocations:11}", resident[which], percent[which]);
    }
    let [today, first] = times;
    let ratios = |other: [f64; 4]| format!("{:7.2} {:7.2}", today[0] / other[0], today[1] / other[1]);
    println!("           echo           {}", row(bare));
    println!("           today/first    {}  {:30.2}", ratios(first), resident[0] / resident[1]);
    println!("           today/echo     {}", ratios(bare));
}

/// The median, p99, p99.9 and the maximum.
fn quantiles(mut times: Vec<Duration>) -> [f64; 4] {
    times.sort_unstable();
    [0.5, 0.99, 0.999, 1.0].map(|part| times[((times.len() - 1) as f64 * part) as usize].as_secs_f64() * 1e6)
}

/// The processor time of a process's threads, from one moment on.
struct Cpu {
    pid: u32,
    since: Instant,
    nanos: u64,
}

impl Cpu {
    fn of(pid: u32) -> Self {
        let nanos = |task: fs::DirEntry| {
            fs::read_to_string(task.path().join("schedstat")).ok()?.split(' ').next()?.parse::<u64>().ok()
        };
        let tasks = fs::read_dir(format!("/proc/{pid}/task")).unwrap();
        Self { pid, since: Instant::now(), nanos: tasks.map(|task| nanos(task.unwrap()).unwrap()).sum() }
    }

    fn percent(&self) -> f64 {
        (Self::of(self.pid).nanos - self.nanos) as f64 / self.since.elapsed().as_nanos() as f64 * 100.0
    }
}

/// The most that has been resident.
fn resident_megabytes(pid: u32) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<f64>().ok());
    kibibytes.unwrap() * 1024.0 / 1e6
}
