//! A plugin that really hangs, in the binary. Every station here is set to hold.

mod common;

use common::cargo::{cargo, target, workspace};
use common::serial_server::SerialServer;
use common::*;
use dpgate_sim::drive::Motor;
use dpgate_sim::{DriveServer, Plc, PlcOptions, Pty, Slave};
use nix::sys::signal::Signal;
use std::fs;
use std::sync::LazyLock;
use std::time::Duration;

// What `fixtures/hanging_plugin.rs` makes of these setpoints.
const SPIN: u16 = 777;
const SLEEP: u16 = 778;

const PLUGIN_FAILED: u8 = 0xFF;
/// An HD1's register, which may hold a brake open.
const VIRTUAL_OUTPUTS: u16 = 0x200B;

static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let dir = tempfile::tempdir().unwrap();
    let project = dir.path().join("hanging");
    succeed(dpgate().args(["new", "plugin"]).arg(&project).arg("--dpgate").arg(workspace()));
    fs::copy(workspace().join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    fs::write(project.join("src/lib.rs"), include_str!("fixtures/hanging_plugin.rs")).unwrap();
    cargo(&project, "build --quiet");
    fs::read(target().join("debug/libhanging.so")).unwrap()
});

/// The plugin's pump and a Delta's fan on one line, both running.
struct Cabinet {
    gateway: Running,
    plc: Plc,
    site: Site,
    bus: Pty,
}

fn pump(hang_on_parameters: bool) -> Slave {
    Slave::new(3, 0x4E57, &[hang_on_parameters.into()], &[0xF1], 4, 4)
}

/// `Plc::start`, with so long a watchdog that it stops no motor.
fn patient_plc(bus: &Pty, slaves: impl IntoIterator<Item = Slave>) -> Plc {
    let options = PlcOptions::default().watchdog(Some(Duration::from_secs(600)));
    Plc::start(bus.master().unwrap(), slaves, options).unwrap()
}

impl Cabinet {
    fn start(endpoint: &str, motor: impl Fn(u8) -> Motor) -> Self {
        let bus = Pty::open().unwrap();
        let held = "profile = \"delta-vfd-b\"\non_master_loss = \"hold\"";
        let site = Site::new(format!(
            "plugin_dirs = [\"plugins\"]\n[dp]\nport = {:?}\nbaud = 19200\n[lines.cabinet]\n{endpoint}\n\
             [stations.pump]\naddress = 3\nplugin = \"hanging\"\n{held}\n\
             [stations.fan]\naddress = 4\nunit = 2\n{held}\n",
            bus.path()
        ));
        site.write("plugins/libhanging.so", &*LIBRARY);
        let gateway = Running::spawn(site.command("run").current_dir(&site.dir));
        gateway.wait_for_log("is running");

        // LossDPComTreat = 0 is the card's way to hold.
        let parameters = bytes(&[0x2000, 0x2001, 0, 0, 0x2101, 0x2102, 0x2103, 0x2104, 1, 2, 2, 0, 0]);
        let fan = Slave::new(4, 0x08DB, &parameters, &[0x00, 0xF1], 4, 4);
        let plc = patient_plc(&bus, [pump(false), fan]);
        plc.set_outputs(3, &bytes(&[1, 1000]));
        plc.set_outputs(4, &bytes(&[0x0012, 2000]));
        wait_for("both motors", || motor(1).target_hz == 10.0 && motor(2).target_hz == 20.0);
        Self { gateway, plc, site, bus }
    }

    fn on_a_serial_line() -> (Self, DriveServer, Pty) {
        let line = Pty::open().unwrap();
        let drives = drives(&line, [("delta-vfd-b", 1), ("delta-vfd-b", 2)]);
        let cabinet = Self::start(&format!("port = {:?}", line.path()), |unit| motor(&drives, unit));
        (cabinet, drives, line)
    }
}

#[track_caller]
fn assert_stops_all_and_fails(gateway: &mut Running, motor: impl Fn(u8) -> Motor) {
    assert_eq!(gateway.wait_for_exit(), 1);
    assert!(!motor(1).commanded_to_run && !motor(2).commanded_to_run);
    gateway.wait_for_log("its drives have been stopped");
}

#[test]
fn a_hang_stops_every_motor_of_a_serial_line() {
    let (mut cabinet, drives, _line) = Cabinet::on_a_serial_line();
    cabinet.plc.set_outputs(3, &bytes(&[1, SPIN]));
    assert_stops_all_and_fails(&mut cabinet.gateway, |unit| motor(&drives, unit));
    cabinet.gateway.wait_for_log("line cabinet: its thread is stuck");
}

#[test]
fn a_hang_stops_every_motor_behind_a_server_that_takes_one_connection() {
    let server = SerialServer::start([("delta-vfd-b", 1), ("delta-vfd-b", 2)]);
    let mut cabinet = Cabinet::start(&format!("tcp = \"{}\"", server.address), |unit| server.motor(unit));
    cabinet.plc.set_outputs(3, &bytes(&[1, SPIN]));
    assert_stops_all_and_fails(&mut cabinet.gateway, |unit| server.motor(unit));
}

#[test]
fn a_neighbours_brake_is_released_after_its_stop() {
    let line = Pty::open().unwrap();
    let drives = drives(&line, [("delta-vfd-b", 1), ("delta-vfd-b", 2), ("imo-hd1", 3)]);
    let hoist = "[stations.hoist]\naddress = 5\nunit = 3\nprofile = \"imo-hd1\"\non_master_loss = \"hold\"";
    let keys = format!("port = {:?}\nbaud = 9600\nformat = \"8N2\"\n{hoist}", line.path());
    let mut cabinet = Cabinet::start(&keys, |unit| motor(&drives, unit));
    assert_eq!(drives.with_drive(3, |drive, _| drive.set_register(VIRTUAL_OUTPUTS, 1)), Some(true));

    cabinet.plc.set_outputs(3, &bytes(&[1, SPIN]));
    assert_stops_all_and_fails(&mut cabinet.gateway, |unit| motor(&drives, unit));
    assert_eq!(drives.with_drive(3, |drive, _| drive.register(VIRTUAL_OUTPUTS)), Some(Some(0)));
}

#[test]
fn the_plc_is_told_and_a_thread_that_wakes_changes_nothing() {
    let (mut cabinet, drives, _line) = Cabinet::on_a_serial_line();
    // The exit waits for this drive, which leaves time to look.
    drives.with_drive(2, |drive, _| drive.set_connected(false));
    cabinet.plc.set_outputs(3, &bytes(&[1, SLEEP]));
    let shows_failure = |address| {
        cabinet
            .plc
            .diagnosis(address)
            .is_some_and(|diagnosis| diagnosis.extended.get(1) == Some(&PLUGIN_FAILED))
    };
    wait_for("the pump's stop", || !motor(&drives, 1).commanded_to_run);
    wait_for("both diagnoses", || shows_failure(3) && shows_failure(4));

    cabinet.site.write("wake", "");
    cabinet.gateway.wait_for_log("the plugin is awake");
    drives.with_drive(2, |drive, _| drive.set_connected(true));
    assert_stops_all_and_fails(&mut cabinet.gateway, |unit| motor(&drives, unit));
    assert_eq!(drives.with_drive(1, |drive, _| drive.register(0x2102)), Some(Some(1000)));
    assert!(shows_failure(3) && shows_failure(4));
}

#[test]
fn a_hang_on_the_dp_thread_stops_them_too() {
    let (Cabinet { mut gateway, plc, bus, site: _site }, drives, _line) = Cabinet::on_a_serial_line();
    drop(plc);
    let _plc = patient_plc(&bus, [pump(true)]);
    assert_stops_all_and_fails(&mut gateway, |unit| motor(&drives, unit));
    gateway.wait_for_log("the plugin \"hanging\" is stuck checking parameters");
}

#[test]
fn a_signal_does_not_cut_the_stops_short() {
    let (mut cabinet, drives, _line) = Cabinet::on_a_serial_line();
    cabinet.plc.set_outputs(3, &bytes(&[1, SLEEP]));
    cabinet.gateway.wait_for_log("the plugin is asleep");
    cabinet.gateway.signal(Signal::SIGTERM);
    assert_stops_all_and_fails(&mut cabinet.gateway, |unit| motor(&drives, unit));
}

#[test]
fn a_paused_process_has_not_hung() {
    let (mut cabinet, drives, _line) = Cabinet::on_a_serial_line();
    cabinet.gateway.signal(Signal::SIGSTOP);
    std::thread::sleep(Duration::from_secs(2));
    cabinet.gateway.signal(Signal::SIGCONT);
    cabinet.plc.set_outputs(3, &bytes(&[1, 1500]));
    wait_for("the new setpoint", || motor(&drives, 1).target_hz == 15.0);
    assert_eq!(cabinet.gateway.end(Signal::SIGTERM), 0);
    assert!(motor(&drives, 1).commanded_to_run && motor(&drives, 2).commanded_to_run);
    assert!(!cabinet.gateway.log().contains("stalled"));
}
