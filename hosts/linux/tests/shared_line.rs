//! What concerns every device on a drive line: broadcast stops, and a second master.

mod common;

use common::*;
use dpgate_sim::drive::{Drive, take_request};
use dpgate_sim::{DriveServer, Pty, ServerOptions};
use nix::sys::signal::Signal;
use std::io::{Read, Write};
use std::sync::mpsc;
use std::time::Duration;

/// A VFD-B at address 3 as unit 1, and this profile at address 4 as unit 2.
fn two_drives(bus: &str, endpoint: &str, profile: &str) -> String {
    format!(
        "profile_dirs = [\"mine\"]\n[dp]\nport = {bus:?}\nbaud = 19200\n\
         [lines.cabinet]\n{endpoint}\nbaud = 9600\nformat = \"8N2\"\nbroadcast_stop = true\n\
         [stations.pump]\naddress = 3\nprofile = \"delta-vfd-b\"\n\
         [stations.fan]\naddress = 4\nunit = 2\nprofile = {profile:?}\n"
    )
}

/// With the profile "own": a VFD-B with this change.
fn site(config: &str, change: &str) -> Site {
    let site = Site::new(config);
    site.write("mine/own.toml", format!("extends = \"delta-vfd-b\"\n{change}"));
    site
}

#[test]
fn broadcast_stop_is_refused_unless_it_is_safe_for_every_drive() {
    let port = "port = \"/missing/line\"";
    for (endpoint, profile, change, cause) in [
        (
            port,
            "shihlin-pd301",
            "",
            "stops on 0x2000 = 0x0001 by function 6 and stations.fan (shihlin-pd301)",
        ),
        (port, "own", "actions.stop = { register = 0x2000, value = 0x11 }", "on 0x2000 = 0x0011"),
        (port, "own", "limits.write_function = 16", "by function 16"),
        (port, "own", "limits.broadcast = false", "stations.fan (own) does not say that the drive obeys"),
        ("tcp = \"127.0.0.1:502\"", "own", "", "a Modbus TCP server"),
    ] {
        let site = site(&two_drives("/missing/bus", endpoint, profile), change);
        for command in ["check", "run"] {
            let (status, _, log) = outcome(&mut site.command(command));
            assert_eq!(status, 2, "{log}");
            for text in ["lines.cabinet.broadcast_stop: ", cause, "remove broadcast_stop"] {
                assert!(log.contains(text), "{text:?} is missing from: {log}");
            }
        }
    }
}

#[test]
fn check_gives_the_time_of_a_broadcast() {
    let site = site(&two_drives("/missing/bus", "port = \"/missing/line\"", "own"), "");
    let output = succeed(&mut site.command("check"));
    // A poll of 39.5 ms that has just begun, and 8 characters.
    assert!(output.contains("stops all within 49 ms"), "{output}");
}

#[test]
fn one_frame_stops_every_motor_and_each_drive_then_acknowledges() {
    let bus = Pty::open().unwrap();
    let line = Pty::open().unwrap();
    let site =
        site(&two_drives(bus.path().to_str().unwrap(), &format!("port = {:?}", line.path()), "own"), "");
    let (sender, stops) = mpsc::channel();
    let options = ServerOptions::default().observer(move |request, _| {
        if request.register == 0x2000 && request.values == [1] {
            let _ = sender.send(request.unit);
        }
    });
    // Unit 9 is not in the config, so only a broadcast can stop it.
    let models = [1, 2, 9].map(|unit| Drive::new("delta-vfd-b", unit).unwrap());
    let drives = DriveServer::start(line.master().unwrap(), models, options).unwrap();
    drives.with_drive(9, |drive, now| drive.answer(&with_crc(&[9, 6, 0x20, 0, 0, 0x12]), now));
    let capture = site.dir.path().join("wires.pcapng");
    let mut gateway = Running::spawn(site.command("run").arg("--capture").arg(&capture));
    gateway.wait_for_log("is running");

    let plc = plc(&bus, [card("delta", 3), card("delta", 4)]);
    let running = || [1, 2, 9].map(|unit| motor(&drives, unit).commanded_to_run);
    let command = |address, word| plc.set_outputs(address, &bytes(&[0, 0, 0, 0, word, 3000]));
    command(3, 0x0012);
    command(4, 0x0012);
    wait_for("the motors", || running() == [true; 3]);
    command(3, 0x0001);
    wait_for("one motor to stop alone", || running() == [false, true, true]);
    command(3, 0x0012);
    wait_for("it to run again", || running() == [true; 3]);

    plc.clear();
    wait_for("the stops", || running() == [false; 3]);
    wait_for("the acknowledgements", || gateway.log().matches("has acknowledged its stop").count() == 2);
    let mut after_broadcast: Vec<u8> = stops.try_iter().skip_while(|&unit| unit != 0).collect();
    after_broadcast.sort_unstable();
    assert_eq!(after_broadcast, [0, 1, 2]);
    assert_eq!(gateway.end(Signal::SIGTERM), 0);
    assert!(!gateway.log().contains("drive lost"));

    let story = succeed(dpgate().arg("decode").arg(&capture).arg("--all"));
    assert!(story.contains("unit 0 (broadcast): write 0x2000 = 0x0001 (stop)"), "{story}");
    assert!(!story.contains("(broadcast): no reply"), "{story}");
}

#[test]
fn a_repeated_broadcast_is_not_decoded_as_its_own_acknowledgement() {
    let frame = format!("{:02X?}", with_crc(&[0, 6, 0x20, 0, 0, 1]));
    let story = succeed(dpgate().args(["decode", "--all", "--profile", "delta-vfd-b", &frame, &frame]));
    assert_eq!(story.matches("unit 0 (broadcast): write 0x2000 = 0x0001 (stop)").count(), 2, "{story}");
}

fn with_crc(body: &[u8]) -> Vec<u8> {
    [body, &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

#[test]
fn a_second_master_is_named_once_and_its_replies_are_not_believed() {
    let bus = Pty::open().unwrap();
    let line = Pty::open().unwrap();
    let mut gateway =
        Running::gateway(&Site::new(config(bus.path(), line.path(), "profile = \"delta-vfd-b\"")));
    let plc = plc(&bus, [card("delta", 3)]);
    plc.set_outputs(3, &bytes(&[0, 0, 0, 0, 0x0012, 3000]));

    let mut port = line.master().unwrap();
    let mut drive = Drive::new("delta-vfd-b", 1).unwrap();
    let mut stream = Vec::new();
    let mut reads = 0;
    wait_for("the log, the true setpoint and more intrusions", || {
        let mut buffer = [0; 64];
        let count = port.read(&mut buffer).unwrap();
        stream.extend(&buffer[..count]);
        while let Some(request) = take_request(&mut stream) {
            let mut heard = Vec::new();
            reads += u32::from(request[1] == 3);
            if request[1] == 3 && reads % 4 == 0 {
                // The other master's read of two other registers has just got in first.
                heard.extend(with_crc(&[1, 3, 0x01, 0x00, 0, 2]));
                heard.extend(with_crc(&[1, 3, 4, 0xDE, 0xAD, 0xBE, 0xEF]));
            } else {
                heard.extend(drive.answer(&request, Duration::ZERO).unwrap());
            }
            port.write_all(&heard).unwrap();
        }
        let setpoint = words(&plc.inputs(3))[5];
        assert_ne!(setpoint, 0xBEEF);
        setpoint == 3000 && reads > 40 && gateway.log().contains("line cabinet: a second Modbus master")
    });
    gateway.end(Signal::SIGTERM);
    assert_eq!(gateway.log().matches("a second Modbus master").count(), 1);
    assert!(gateway.log().contains("disconnect that"));
}
