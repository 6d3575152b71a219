//! What the drive line does to single frames.

use super::plant::{FIRST_ADDRESS, Plant};
use super::random::Random;
use super::{TIMEOUT, Time, sealed};
use dpgate_core::modbus::{Operation, Request};
use dpgate_sim::rig::Fault;
use std::collections::VecDeque;
use std::time::Duration;

pub(super) struct Saboteur {
    /// One request in this many is sabotaged; 0 for none.
    pub(super) odds: u64,
    /// The requests that the referee has yet to see, with what was done to each.
    pub(super) log: VecDeque<(Request, Option<Fault>)>,
    random: Random,
    strays: usize,
    /// For each drive, the most that a reply can be put off and still come within two time-outs.
    latest: Vec<Time>,
}

impl Saboteur {
    pub(super) fn new(plant: &Plant, random: Random) -> Self {
        // The next request may hold a late reply up.
        let held_up = plant.wiring.wire.time(12).as_micros();
        let latest =
            plant.stations.iter().map(|station| 2 * TIMEOUT - station.reply_delay - held_up).collect();
        Self { odds: 0, log: VecDeque::new(), random, strays: plant.strays, latest }
    }

    pub(super) fn decide(&mut self, request: &Request) -> Option<Fault> {
        let strikes = self.odds != 0 && self.random.one_in(self.odds);
        let fault = match request.unit.checked_sub(FIRST_ADDRESS) {
            None => strikes.then_some(Fault::LoseRequest),
            Some(index) if strikes => {
                Some(sabotage(request, self.latest[usize::from(index)], &mut self.random))
            }
            Some(_) => (self.strays > 0).then(|| Fault::Surround(vec![0; self.strays], Vec::new())),
        };
        self.log.push_back((*request, fault.clone()));
        fault
    }
}

fn sabotage(request: &Request, latest: Time, random: &mut Random) -> Fault {
    match random.within(0..8) {
        0 | 1 => Fault::LoseRequest,
        2 => Fault::LoseReply,
        3 | 4 => Fault::Delay(Duration::from_micros(random.within(latest / 3..latest))),
        5 => Fault::Split(Duration::from_millis(16)),
        6 => Fault::Surround(random.bytes(3, &[0, request.unit]), random.bytes(3, &[0])),
        _ => Fault::Replace(wrong_reply(request, random)),
    }
}

/// A reply with the wrong unit, length, echo or CRC.
fn wrong_reply(request: &Request, random: &mut Random) -> Vec<u8> {
    let flaw = random.within(0..3);
    let mut reply = vec![request.unit + if flaw == 0 { 100 } else { 0 }, request.operation.function()];
    match request.operation {
        Operation::Write(write) | Operation::WriteBlock(write) => {
            let second = if reply[1] == 6 { write.value } else { 1 };
            reply.extend(write.register.to_be_bytes());
            reply.extend((second ^ if flaw == 1 { 0x4000 } else { 0 }).to_be_bytes());
        }
        read => {
            let len = read.reply_len() - 5 + if flaw == 1 { 2 } else { 0 };
            reply.push(len as u8);
            reply.resize(3 + len, 0xEE);
        }
    }
    let mut reply = sealed(reply);
    let last = reply.len() - 1;
    reply[last] ^= u8::from(flaw == 2);
    reply
}
