//! A DP master that does nothing but ask, and only when told to.

use crate::common::{bytes, wait_for};
use dpgate_core::dp::sap::{CHK_CFG, GLOBAL_CONTROL, SET_PRM, SLAVE_DIAG};
use dpgate_sim::rig::frame;
use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

pub(crate) const REPLY_BYTES: usize = 13;
const DIAGNOSIS_WAITS: u8 = 0x0A;
const STAT_DIAG: u8 = 0x02;

pub(crate) struct Master {
    port: File,
    count_bits: [bool; 128],
}

impl Master {
    pub(crate) fn new(port: File) -> Self {
        Self { port, count_bits: [false; 128] }
    }

    /// Starts a VFD-B's card up, on the 2 PZD module with default parameters and no watchdog.
    pub(crate) fn start_up(&mut self, address: u8) {
        let standard = [0x80, 1, 1, 11, 0x08, 0xDB, 0];
        let user = bytes(&[0x2000, 0x2001, 0, 0, 0x2101, 0x2102, 0x2103, 0x2104, 1, 2, 2, 1, 0]);
        for (sap, data) in [(SET_PRM, [&standard[..], &user].concat()), (CHK_CFG, vec![0x00, 0xF1])] {
            let request = self.request(address, Some(sap), &data);
            round_trip(&mut self.port, &request, &mut [0]);
        }
    }

    /// Asks for nothing but the diagnosis while that has Stat_Diag.
    pub(crate) fn await_readiness(&mut self, address: u8) {
        wait_for("the end of Stat_Diag", || {
            let request = self.request(address, Some(SLAVE_DIAG), &[]);
            let mut header = [0; 4];
            round_trip(&mut self.port, &request, &mut header);
            let mut rest = vec![0; usize::from(header[1]) + 2];
            self.port.read_exact(&mut rest).unwrap();
            // After the addresses, the function, the SAPs and the first status byte.
            rest[6] & STAT_DIAG == 0
        });
    }

    /// Sends "run" with this setpoint. Returns when that was, and how long the reply took.
    pub(crate) fn run(&mut self, address: u8, setpoint: u16) -> (Instant, Duration) {
        let request = self.request(address, None, &bytes(&[0x0012, setpoint]));
        let mut reply = [0; REPLY_BYTES];
        let timing = round_trip(&mut self.port, &request, &mut reply);
        if reply[6] == DIAGNOSIS_WAITS {
            self.await_readiness(address);
        }
        timing
    }

    /// Tells all slaves whether the PLC is in STOP, and returns when that was.
    pub(crate) fn set_clear(&mut self, clear: bool) -> Instant {
        let request = frame(127, 0, 0x46, Some(GLOBAL_CONTROL), &[if clear { 0x02 } else { 0 }, 0]);
        round_trip(&mut self.port, &request, &mut []).0
    }

    fn request(&mut self, address: u8, sap: Option<u8>, data: &[u8]) -> Vec<u8> {
        let bit = &mut self.count_bits[usize::from(address)];
        *bit = !*bit;
        frame(address, 0, if *bit { 0x7D } else { 0x5D }, sap, data)
    }
}

pub(crate) fn round_trip(port: &mut File, request: &[u8], reply: &mut [u8]) -> (Instant, Duration) {
    let sent = Instant::now();
    port.write_all(request).unwrap();
    port.read_exact(reply).unwrap();
    (sent, sent.elapsed())
}
