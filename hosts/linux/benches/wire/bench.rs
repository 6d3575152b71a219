//! A gateway with VFD-Bs on paced lines, whose motors all run.

use crate::binary::Binary;
use crate::common::{Running, Site, motor, wait_for};
use crate::master::Master;
use dpgate_sim::drive::{Drive, Pacing, Request};
use dpgate_sim::{DriveServer, Pty, ServerOptions};
use std::process::Command;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

/// The time that the drive takes to answer, and the silence that it needs before a request.
pub(crate) const REPLY_DELAY: Duration = Duration::from_millis(10);
pub(crate) const GAP: Duration = Duration::from_millis(10);
pub(crate) const DRIVES_ON_A_LINE: u8 = 31;

pub(crate) fn pacing(baud: u32) -> Pacing {
    Pacing::new(baud, 11).reply_delay(REPLY_DELAY)
}

/// Drives on a paced line, which report each request and when its last byte arrived.
pub(crate) fn serve(
    line: &Pty,
    units: &[u8],
    baud: u32,
    arrivals: Sender<(Request, Instant)>,
) -> DriveServer {
    let drives: Vec<_> = units.iter().map(|&unit| Drive::new("delta-vfd-b", unit).unwrap()).collect();
    let options = ServerOptions::default()
        .pacing(pacing(baud))
        .observer(move |request, at| _ = arrivals.send((request.clone(), at)));
    DriveServer::start(line.master().unwrap(), drives, options).unwrap()
}

pub(crate) struct Bench {
    pub(crate) gateway: Running,
    pub(crate) master: Master,
    pub(crate) arrivals: Receiver<(Request, Instant)>,
    stations: u8,
    servers: Vec<DriveServer>,
    _terminals: Vec<Pty>,
}

impl Bench {
    /// Stations at addresses from 1, each with that number as its unit too.
    pub(crate) fn start(
        binary: Binary,
        stations: u8,
        baud: u32,
        line_keys: &str,
        prepare: impl FnOnce(&mut Command),
    ) -> Self {
        let bus = Pty::open().unwrap();
        let (sender, arrivals) = mpsc::channel();
        let mut text = format!("[dp]\nport = {:?}\nbaud = 1500000\nsilence_ms = 600000\n", bus.path());
        let master = Master::new(bus.master().unwrap());
        let mut servers = Vec::new();
        let mut terminals = vec![bus];
        let addresses: Vec<u8> = (1..=stations).collect();
        for (index, units) in addresses.chunks(DRIVES_ON_A_LINE.into()).enumerate() {
            let line = Pty::open().unwrap();
            text += &format!("[lines.l{index}]\nport = {:?}\nbaud = {baud}\n{line_keys}\n", line.path());
            for unit in units {
                text += &format!(
                    "[stations.s{unit}]\naddress = {unit}\nunit = {unit}\nline = \"l{index}\"\nprofile = \"delta-vfd-b\"\n"
                );
            }
            servers.push(serve(&line, units, baud, sender.clone()));
            terminals.push(line);
        }
        let site = Site::new(text);
        let mut command = Command::new(binary.path());
        prepare(command.args(["run", "--config"]).arg(&site.config));
        let gateway = Running::spawn(&mut command);
        gateway.wait_for_log("is running");

        let mut bench = Self { gateway, master, arrivals, stations, servers, _terminals: terminals };
        addresses.iter().for_each(|&address| bench.master.start_up(address));
        bench.start_motors();
        bench
    }

    pub(crate) fn start_motors(&mut self) {
        for address in 1..=self.stations {
            self.master.await_readiness(address);
            self.master.run(address, 1000);
        }
        wait_for("every motor", || self.running_motors() == self.stations.into());
    }

    pub(crate) fn running_motors(&self) -> usize {
        let server = |unit: u8| &self.servers[usize::from((unit - 1) / DRIVES_ON_A_LINE)];
        (1..=self.stations).filter(|&unit| motor(server(unit), unit).commanded_to_run).count()
    }
}

/// Measures all cases at once, so that the machine's moods are the same for each. A paced line
/// leaves the processors nearly idle.
pub(crate) fn side_by_side<C: Send, R: Send, const N: usize>(
    cases: [C; N],
    measure: impl Fn(C) -> R + Sync,
) -> [R; N] {
    std::thread::scope(|scope| {
        let threads = cases.map(|case| scope.spawn(|| measure(case)));
        threads.map(|thread| thread.join().unwrap())
    })
}

/// Times that owe nothing to what a line is doing, and are the same in every run.
pub(crate) struct Phases(u64);

impl Phases {
    pub(crate) fn new() -> Self {
        Self(0x9E37_79B9_7F4A_7C15)
    }

    /// From 100 to 240 ms.
    pub(crate) fn next(&mut self) -> Duration {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        Duration::from_micros(100_000 + (self.0 >> 33) % 140_000)
    }
}

pub(crate) fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
