//! The last things that happened before a violation.

use super::Time;
use super::plc::{self, Call};
use std::collections::VecDeque;
use std::fmt;

/// By default it keeps nothing, and costs nothing.
#[derive(Default)]
pub(super) struct History {
    room: usize,
    /// The station whose DP telegrams are kept.
    address: u8,
    /// When the run ends.
    until: Option<Time>,
    lines: VecDeque<String>,
    /// The last DP exchange, which is not shown again.
    exchange: String,
}

impl History {
    pub(super) fn new(room: usize, address: u8, until: Time) -> Self {
        Self { room, address, until: Some(until), ..Self::default() }
    }

    pub(super) fn is_over(&self, now: Time) -> bool {
        self.until.is_some_and(|until| now > until)
    }

    pub(super) fn note(&mut self, at: Time, what: fmt::Arguments<'_>) {
        if self.room == 0 || self.is_over(at) {
            return;
        }
        if self.lines.len() == self.room {
            self.lines.pop_front();
        }
        self.lines.push_back(format!("{:3}.{:06} {what}", at / 1_000_000, at % 1_000_000).replace(", ", " "));
    }

    pub(super) fn exchange(&mut self, at: Time, address: u8, call: &Call, reply: &[u8]) {
        if self.room == 0 || address != self.address {
            return;
        }
        let (function, data) = plc::open(reply);
        let service = call.sap.map_or("data".into(), |sap| format!("SAP {sap}"));
        let line = format!("{address} {service} {} -> {function:02X}: {}", Hex(&call.data), Hex(data));
        if line != self.exchange {
            self.note(at, format_args!("bus  {line}"));
            self.exchange = line;
        }
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}

/// Up to 16 bytes, as words.
pub(super) struct Hex<'a>(pub(super) &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, byte) in self.0.iter().take(16).enumerate() {
            let space = if index > 0 && index % 2 == 0 { " " } else { "" };
            write!(f, "{space}{byte:02X}")?;
        }
        Ok(())
    }
}
