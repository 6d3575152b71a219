//! The rig's RS-485 line, with the faults that real ones have.

use crate::drive::{Drive, Motor};
use dpgate_core::modbus::{Operation, Request, Wire};
use std::time::Duration;

const BROADCAST: u8 = 0;

/// What goes wrong with one request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// No drive hears it.
    LoseRequest,
    /// The drive obeys, and its reply is lost.
    LoseReply,
    /// The reply comes this much later.
    Delay(Duration),
    /// The reply comes in two parts, this far apart.
    Split(Duration),
    /// Stray bytes come before and after the reply.
    Surround(Vec<u8>, Vec<u8>),
    /// The drive obeys, and these bytes come instead of its reply.
    Replace(Vec<u8>),
}

/// One request, as it went over the line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// When the gateway began to send it.
    pub at: Duration,
    /// The drive's Modbus address; 0 for a broadcast.
    pub unit: u8,
    /// What was asked.
    pub operation: Operation,
    /// The request's bytes.
    pub request: Vec<u8>,
    /// What the drive sent back, before any fault; empty if nothing.
    pub reply: Vec<u8>,
}

impl Traffic {
    /// The register and value, if it is a write.
    pub fn write(&self) -> Option<(u16, u16)> {
        match self.operation {
            Operation::Write(write) | Operation::WriteBlock(write) => Some((write.register, write.value)),
            _ => None,
        }
    }
}

/// What a probe on the drive line shows, from [`Rig::take_signals`](super::Rig::take_signals).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Signal {
    /// The gateway begins to send this request.
    Sent(Vec<u8>),
    /// A drive has heard the request, sends this reply (empty if none), and its motor is now so.
    /// After a broadcast there is one for each drive, in the order of the members.
    Served(Vec<u8>, Motor),
    /// These bytes reach the gateway. The adapter's echo is not shown.
    Heard(Vec<u8>),
    /// The gateway has lost its port, or has failed to open it.
    Unreachable,
    /// The gateway has its port again.
    Reopened,
}

pub(super) type Saboteur = Box<dyn FnMut(&Request) -> Option<Fault>>;

pub(super) struct Cable {
    pub(super) wire: Wire,
    /// One for each drive.
    pub(super) reply_delays: Vec<Duration>,
    pub(super) echoes: bool,
    pub(super) saboteur: Option<Saboteur>,
    pub(super) drives: Vec<Drive>,
    pub(super) traffic: Vec<Traffic>,
    /// While this is kept, `traffic` is not.
    pub(super) signals: Option<Vec<(Duration, Signal)>>,
    /// A request on its way, with when it will have arrived.
    outbound: Option<(Duration, Traffic, Option<Fault>)>,
    /// Bytes on their way to the gateway, latest first.
    inbound: Vec<(Duration, Vec<u8>)>,
    /// A second master's request, which waits for the line to fall silent.
    pub(super) foreign: Option<Vec<u8>>,
}

impl Cable {
    pub(super) fn new(wire: Wire, reply_delay: Duration, echoes: bool, drives: Vec<Drive>) -> Self {
        Self {
            wire,
            reply_delays: vec![reply_delay; drives.len()],
            echoes,
            saboteur: None,
            drives,
            traffic: Vec::new(),
            signals: None,
            outbound: None,
            inbound: Vec::new(),
            foreign: None,
        }
    }

    pub(super) fn show(&mut self, now: Duration, signal: impl FnOnce() -> Signal) {
        if let Some(signals) = &mut self.signals {
            signals.push((now, signal()));
        }
    }

    pub(super) fn send(&mut self, request: &Request, bytes: &[u8], now: Duration) {
        let fault = self.saboteur.as_mut().and_then(|saboteur| saboteur(request));
        let (unit, operation) = (request.unit, request.operation);
        let traffic = Traffic { at: now, unit, operation, request: bytes.to_vec(), reply: Vec::new() };
        let end = now + self.wire.time(bytes.len()).into();
        self.outbound = Some((end, traffic, fault));
        // The line carries one frame at a time.
        self.inbound.iter_mut().for_each(|(at, _)| *at = end.max(*at));
        self.show(now, || Signal::Sent(bytes.to_vec()));
    }

    pub(super) fn next_event(&self) -> Option<Duration> {
        self.outbound.iter().map(|(at, ..)| *at).chain(self.inbound.last().map(|(at, _)| *at)).min()
    }

    /// The next bytes that have reached the gateway.
    pub(super) fn receive(&mut self, now: Duration) -> Option<Vec<u8>> {
        if let Some((_, traffic, fault)) = self.outbound.take_if(|(at, ..)| *at <= now) {
            let echo = self.echoes.then(|| traffic.request.clone());
            self.arrive(traffic, fault, now);
            if echo.is_some() {
                return echo;
            }
        }
        self.let_second_master_speak(now);
        let (_, bytes) = self.inbound.pop_if(|(at, _)| *at <= now)?;
        self.show(now, || Signal::Heard(bytes.clone()));
        Some(bytes)
    }

    pub(super) fn let_second_master_speak(&mut self, now: Duration) {
        let is_silent = self.outbound.is_none() && self.inbound.is_empty();
        let Some(request) = self.foreign.take_if(|_| is_silent) else { return };
        for index in 0..self.drives.len() {
            if let Some(reply) = self.drives[index].answer(&request, now) {
                self.deliver(now + self.reply_delays[index] + self.wire.time(reply.len()).into(), reply);
            }
        }
        self.deliver(now, request);
    }

    /// Loses whatever is on its way to the gateway.
    pub(super) fn flush(&mut self) {
        self.inbound.clear();
    }

    fn arrive(&mut self, mut traffic: Traffic, fault: Option<Fault>, now: Duration) {
        let addressed = self.drives.iter().position(|drive| drive.unit() == traffic.unit);
        let hearers = match addressed {
            _ if fault == Some(Fault::LoseRequest) => 0..0,
            _ if traffic.unit == BROADCAST => 0..self.drives.len(),
            Some(index) => index..index + 1,
            None => 0..0,
        };
        for index in hearers {
            let drive = &mut self.drives[index];
            traffic.reply = drive.answer(&traffic.request, now).unwrap_or_default();
            let motor = drive.motor();
            self.show(now, || Signal::Served(traffic.reply.clone(), motor));
        }
        let mut reply = traffic.reply.clone();
        let delay = addressed.map_or(Duration::ZERO, |index| self.reply_delays[index]);
        let at = now + delay + self.wire.time(reply.len()).into();
        match fault {
            None => self.deliver(at, reply),
            Some(Fault::LoseRequest | Fault::LoseReply) => {}
            Some(Fault::Delay(delay)) => self.deliver(at + delay, reply),
            Some(Fault::Split(pause)) => {
                let rest = reply.split_off(reply.len() / 2);
                self.deliver(at, reply);
                self.deliver(at + pause, rest);
            }
            Some(Fault::Surround(before, after)) => self.deliver(at, [before, reply, after].concat()),
            Some(Fault::Replace(bytes)) => self.deliver(at, bytes),
        }
        if self.signals.is_none() {
            self.traffic.push(traffic);
        }
    }

    pub(super) fn deliver(&mut self, at: Duration, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.inbound.insert(self.inbound.partition_point(|(other, _)| *other > at), (at, bytes));
        }
    }
}
