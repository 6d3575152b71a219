//! Exits on slow lines, signals that ask for no exit, and a process that was paused.

mod common;

use common::*;
use dpgate_sim::drive::{Pacing, Quirk};
use dpgate_sim::rig::frame;
use dpgate_sim::{DriveServer, Plc, PlcOptions, Pty, ServerOptions};
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

const RUN: u16 = 0x0012;
const SETPOINT_SHOWN: u16 = 0x2102;

/// VFD-Bs on one line, as units 1 and up, whose master never counts as lost.
struct Cabinet {
    gateway: Running,
    plc: Plc,
    drives: DriveServer,
    bus: Pty,
    _line: Pty,
    _site: Site,
}

impl Cabinet {
    fn start(count: u8, timeout_ms: u32, options: ServerOptions) -> Self {
        let (bus, line) = (Pty::open().unwrap(), Pty::open().unwrap());
        let station = |unit| {
            format!("[stations.s{unit}]\naddress = {}\nunit = {unit}\nprofile = \"delta-vfd-b\"\n", unit + 2)
        };
        let site = Site::new(format!(
            "[dp]\nport = {:?}\nbaud = 19200\n[lines.cabinet]\nport = {:?}\ntimeout_ms = {timeout_ms}\n{}",
            bus.path(),
            line.path(),
            (1..=count).map(station).collect::<String>()
        ));
        let drives = (1..=count).map(|unit| dpgate_sim::drive::Drive::new("delta-vfd-b", unit).unwrap());
        let drives = DriveServer::start(line.master().unwrap(), drives.collect::<Vec<_>>(), options).unwrap();
        // The kernel does not suspend an orphaned process group, which the test's own may be.
        let gateway = Running::spawn(site.command("run").process_group(0));
        gateway.wait_for_log("is running");
        let cards: Vec<_> = (1..=count).map(|unit| card("delta", unit + 2)).collect();
        let options = PlcOptions::default().watchdog(Some(Duration::from_secs(600)));
        let plc = Plc::start(bus.master().unwrap(), cards, options).unwrap();
        Self { gateway, plc, drives, bus, _line: line, _site: site }
    }

    fn run(&self, units: std::ops::RangeInclusive<u8>, setpoint: u16) {
        for unit in units.clone() {
            self.plc.set_outputs(unit + 2, &bytes(&[0, 0, 0, 0, RUN, setpoint]));
        }
        let runs = |unit| motor(&self.drives, unit).target_hz == (setpoint / 100).into();
        wait_for("the motors to run", || units.clone().all(runs));
    }
}

#[test]
fn an_exit_outlasts_a_neighbours_long_time_out() {
    let mut cabinet = Cabinet::start(2, 4000, ServerOptions::default());
    cabinet.run(1..=2, 3000);
    let is_awaited = Arc::new(AtomicBool::new(false));
    let asked = is_awaited.clone();
    cabinet.drives.with_drive(2, |drive, _| {
        drive.misbehave(move |_| {
            asked.store(true, Relaxed);
            Some(Quirk::Ignore)
        });
    });
    wait_for("a request to the silent drive", || is_awaited.load(Relaxed));
    assert_eq!(cabinet.gateway.end(Signal::SIGTERM), 1);
    assert!(!motor(&cabinet.drives, 1).commanded_to_run);
    cabinet.gateway.wait_for_log("not acknowledged by the drive of: s2.");
}

#[test]
fn an_exit_outlasts_a_round_of_slow_drives() {
    let pacing = Pacing::new(9600, 11).reply_delay(Duration::from_millis(400));
    let mut cabinet = Cabinet::start(6, 1000, ServerOptions::default().pacing(pacing));
    cabinet.run(1..=6, 3000);
    cabinet.gateway.end(Signal::SIGTERM);
    wait_for("every stop", || (1..=6).all(|unit| !motor(&cabinet.drives, unit).commanded_to_run));
}

#[test]
fn job_control_and_user_signals_change_nothing() {
    let mut cabinet = Cabinet::start(1, 200, ServerOptions::default());
    cabinet.run(1..=1, 500);
    let signals = [Signal::SIGTSTP, Signal::SIGTTIN, Signal::SIGTTOU, Signal::SIGUSR1, Signal::SIGUSR2];
    for (signal, step) in signals.into_iter().zip(1..) {
        cabinet.gateway.signal(signal);
        cabinet.run(1..=1, 1000 * step);
    }
    assert_eq!(cabinet.gateway.end(Signal::SIGTERM), 0);
    assert!(!motor(&cabinet.drives, 1).commanded_to_run);
}

#[test]
fn a_run_command_that_arrived_during_a_pause_is_not_obeyed() {
    let Cabinet { gateway, plc, drives, bus, _line, _site } =
        Cabinet::start(1, 200, ServerOptions::default());
    let shows =
        |setpoint| drives.with_drive(1, |drive, _| drive.register(SETPOINT_SHOWN)) == Some(Some(setpoint));
    plc.set_outputs(3, &bytes(&[0, 0, 0, 0, 0, 1000]));
    wait_for("the first setpoint", || shows(1000));
    drop(plc);
    let mut wire = bus.master().unwrap();
    // Data_Exchange with no frame count, so that none is taken for a retry.
    let mut send = |command, setpoint| {
        wire.write_all(&frame(3, 1, 0x6D, None, &bytes(&[0, 0, 0, 0, command, setpoint]))).unwrap();
    };

    gateway.signal(Signal::SIGSTOP);
    waitpid(Pid::from_raw(gateway.child.id() as i32), Some(WaitPidFlag::WUNTRACED)).unwrap();
    send(RUN, 2000);
    std::thread::sleep(Duration::from_secs(1));
    gateway.signal(Signal::SIGCONT);

    // A command word of 0 changes nothing, and a run command would have gone ahead of the second.
    for setpoint in [3000, 4000] {
        wait_for("a new setpoint", || {
            send(0, setpoint);
            shows(setpoint)
        });
    }
    assert!(!motor(&drives, 1).commanded_to_run);
    gateway.wait_for_log("what arrived meanwhile is discarded");
}
