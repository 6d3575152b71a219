//! Opens serial ports, and says what to do when that fails.

mod ioctl;
mod marks;

pub(crate) use marks::{Character, Marks};

use dpgate_profiles::{Format, Parity};
use ioctl::{Rs485, Serial, Setting};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::{AccessFlags, access};
use serialport::{ClearBuffer, SerialPort, StopBits, TTYPort};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

const ASYNC_LOW_LATENCY: libc::c_int = 1 << 13;
const SER_RS485_ENABLED: u32 = 1;
const SER_RS485_RTS_ON_SEND: u32 = 1 << 1;
const SER_RS485_RTS_AFTER_SEND: u32 = 1 << 2;
/// `PORT_8250` to `PORT_16550A`, whose rate is `baud_base` over a whole divisor.
const WHOLE_DIVISOR_KINDS: std::ops::RangeInclusive<libc::c_int> = 1..=4;

#[derive(Clone, Debug)]
pub(crate) struct PortSettings {
    pub(crate) path: PathBuf,
    baud: u32,
    parity: serialport::Parity,
    stop_bits: StopBits,
    /// The kernel switches the transceiver with RTS.
    rs485: bool,
    /// How far the rate may be off, as a fraction.
    tolerance: f64,
}

impl PortSettings {
    pub(crate) fn profibus(path: PathBuf, baud: u32, rs485: bool) -> Self {
        Self {
            path,
            baud,
            parity: serialport::Parity::Even,
            stop_bits: StopBits::One,
            rs485,
            tolerance: 0.003,
        }
    }

    pub(crate) fn modbus(path: PathBuf, baud: u32, format: Format, rs485: bool) -> Self {
        let parity = match format.parity() {
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
            Parity::None => serialport::Parity::None,
        };
        let stop_bits = if format.stop_bits() == 2 { StopBits::Two } else { StopBits::One };
        Self { path, baud, parity, stop_bits, rs485, tolerance: 0.02 }
    }

    /// Opens the port for this process alone, empty. The error names the port and the remedy.
    pub(crate) fn open(&self) -> Result<TTYPort, String> {
        let builder = serialport::new(self.path.to_string_lossy(), self.baud)
            .parity(self.parity)
            .stop_bits(self.stop_bits);
        let name = self.path.display();
        let port =
            builder.open_native().map_err(|error| format!("{name}: {}", diagnose(&self.path, &error)))?;
        self.tune(&port).map_err(|problem| format!("{name}: {problem}"))?;
        Ok(port)
    }

    fn tune(&self, port: &TTYPort) -> Result<(), String> {
        let descriptor = port.as_raw_fd();
        self.check_rate(descriptor)?;
        if self.rs485 {
            enable_rs485(descriptor).map_err(|error| {
                format!("the driver has no RS-485 direction control ({error}); remove rs485, and use an adapter that switches by itself")
            })?;
        }
        // Many drivers, and every pseudo-terminal, have no such mode.
        if let Ok(mut serial) = Serial::get(descriptor) {
            self.divisor_warning(&serial).inspect(|warning| tracing::warn!("{warning}"));
            serial.flags |= ASYNC_LOW_LATENCY;
            let _ = serial.set(descriptor);
        }
        if let Some(warning) = latency_warning(Path::new("/sys/class/tty"), &self.path) {
            tracing::warn!("{warning}");
        }
        port.clear(ClearBuffer::Input).map_err(|error| error.to_string())
    }

    fn check_rate(&self, port: RawFd) -> Result<(), String> {
        self.compare_rate(libc::termios2::get(port).map_err(|error| error.to_string())?.c_ospeed)
    }

    /// Only a warning, since some UARTs of these kinds have a finer divider than they admit to.
    fn divisor_warning(&self, serial: &Serial) -> Option<String> {
        let base =
            u32::try_from(serial.baud_base).ok().filter(|_| WHOLE_DIVISOR_KINDS.contains(&serial.kind));
        let problem = self.compare_rate(achieved_rate(self.baud, base)).err()?;
        Some(format!("{}: going by its clock, {problem}", self.path.display()))
    }

    fn compare_rate(&self, achieved: u32) -> Result<(), String> {
        if f64::from(achieved.abs_diff(self.baud)) <= self.tolerance * f64::from(self.baud) {
            return Ok(());
        }
        Err(format!(
            "the port makes {achieved} bit/s when asked for {}, more than {} % off; choose another rate, or another adapter",
            self.baud,
            self.tolerance * 100.0
        ))
    }
}

/// An 8250 reports the rate that was asked for, and runs at the nearest that it can divide down to.
fn achieved_rate(reported: u32, baud_base: Option<u32>) -> u32 {
    match baud_base {
        Some(base @ 1..) if reported > 0 => base / (base.saturating_add(reported / 2) / reported).max(1),
        _ => reported,
    }
}

fn enable_rs485(port: RawFd) -> io::Result<()> {
    let mut settings = Rs485::get(port)?;
    // A polarity from the device tree is the board's, and stays.
    if settings.flags & (SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND) == 0 {
        settings.flags |= SER_RS485_RTS_ON_SEND;
    }
    settings.flags |= SER_RS485_ENABLED;
    settings.set(port)
}

/// FTDI adapters hold received bytes back for their latency timer, 16 ms as shipped.
fn latency_warning(class: &Path, port: &Path) -> Option<String> {
    let timer = class.join(port.canonicalize().ok()?.file_name()?).join("device/latency_timer");
    let millis: u32 =
        std::fs::read_to_string(&timer).ok()?.trim().parse().ok().filter(|&millis| millis > 1)?;
    Some(format!(
        "{}: the adapter's latency timer is {millis} ms, which delays all that it receives; as root, run: echo 1 > {}",
        port.display(),
        timer.display()
    ))
}

/// `serialport` reports a busy port like a missing one, so the file itself is asked.
fn diagnose(path: &Path, error: &serialport::Error) -> String {
    match std::fs::metadata(path) {
        Err(missing) if missing.kind() == io::ErrorKind::NotFound => {
            "no such port; check that the adapter is plugged in, and look for its name with `ls -l /dev/serial/by-id`".into()
        }
        Ok(file) if !file.file_type().is_char_device() => "not a serial port; name a device such as /dev/ttyUSB0".into(),
        _ if access(path, AccessFlags::R_OK | AccessFlags::W_OK).is_err() => {
            "permission denied; add this user to the port's group (`sudo usermod -aG dialout $USER`) and log in again".into()
        }
        _ if error.kind() == serialport::ErrorKind::NoDevice => format!(
            "the port is busy: a running gateway or another program holds it; stop that first (`systemctl stop dpgate`), or find it with `fuser -v {}`",
            path.display()
        ),
        _ => format!("cannot be used as a serial port ({error}); check the name, and that the adapter takes this rate and format"),
    }
}

/// The PROFIBUS port: blocking, with damaged characters [marked](Marks).
pub(crate) struct DpPort {
    port: TTYPort,
    settings: PortSettings,
    pub(crate) file: File,
}

impl DpPort {
    pub(crate) fn open(settings: PortSettings) -> Result<Self, String> {
        let port = settings.open()?;
        let prepare = || {
            let mut termios = libc::termios2::get(port.as_raw_fd())?;
            termios.c_iflag |= libc::INPCK | libc::PARMRK;
            termios.c_iflag &= !(libc::IGNPAR | libc::ISTRIP | libc::IGNBRK | libc::BRKINT);
            // A read returns with the first byte, or after 100 ms: one system call for both.
            termios.c_cc[libc::VMIN] = 0;
            termios.c_cc[libc::VTIME] = 1;
            termios.set(port.as_raw_fd())?;
            port.clear(ClearBuffer::Input)?;
            ioctl::duplicate(&port)
        };
        let file = prepare().map_err(|error: io::Error| format!("{}: {error}", settings.path.display()))?;
        Ok(Self { port, settings, file })
    }

    /// Changes the rate, and drops what was received at the old one.
    pub(crate) fn set_baud(&mut self, baud: u32) -> Result<(), String> {
        self.settings.baud = baud;
        self.port
            .set_baud_rate(baud)
            .and_then(|()| self.port.clear(ClearBuffer::Input))
            .map_err(|error| error.to_string())?;
        self.settings.check_rate(self.port.as_raw_fd())
    }

    /// Drops what has been received and not read.
    pub(crate) fn discard_input(&mut self) -> io::Result<()> {
        Ok(self.port.clear(ClearBuffer::Input)?)
    }

    /// Waits up to 100 ms for bytes.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.file.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(0),
            // An adapter that has been pulled out reads nothing for ever, as a quiet bus does.
            Ok(0) => {
                let mut watch = [PollFd::new(self.file.as_fd(), PollFlags::empty())];
                let hung_up = poll(&mut watch, PollTimeout::ZERO).is_ok_and(|ready| ready > 0);
                if hung_up { Err(gone()) } else { Ok(0) }
            }
            other => other,
        }
    }
}

/// A second handle to an open port.
pub(crate) fn as_file(port: &TTYPort) -> io::Result<File> {
    ioctl::duplicate(port)
}

/// What the end of a port's or connection's stream means.
pub(crate) fn gone() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the device has gone")
}

#[cfg(test)]
mod tests {
    use super::*;
    use dpgate_sim::Pty;
    use std::io::Write;

    #[test]
    fn a_pc_uart_cannot_make_the_odd_rates() {
        assert_eq!(achieved_rate(19_200, Some(115_200)), 19_200);
        assert_eq!(achieved_rate(93_750, Some(115_200)), 115_200);
        assert_eq!(achieved_rate(45_450, Some(1_500_000)), 45_454);
        assert_eq!(achieved_rate(187_500, None), 187_500);
    }

    #[test]
    fn a_dp_port_reopens_at_every_rate_and_marks_its_bytes() {
        let pty = Pty::open().unwrap();
        for baud in [45_450, 93_750, 93_750, 187_500] {
            let mut port = DpPort::open(PortSettings::profibus(pty.path().into(), baud, false)).unwrap();
            port.set_baud(19_200).unwrap();
            pty.master().unwrap().write_all(&[0xFF, 0x00]).unwrap();
            let (mut read, mut buffer) = (Vec::<u8>::new(), [0; 8]);
            while read.len() < 3 {
                let count = port.read(&mut buffer).unwrap();
                read.extend(&buffer[..count]);
            }
            assert_eq!(read, [0xFF, 0xFF, 0x00]);
        }
    }

    #[test]
    fn each_failure_has_its_remedy() {
        let pty = Pty::open().unwrap();
        let open = |path: &Path, rs485| PortSettings::profibus(path.into(), 9600, rs485).open();
        assert!(open(&pty.path().with_extension("missing"), false).unwrap_err().contains("no such port"));
        assert!(open(&std::env::temp_dir(), false).unwrap_err().contains("not a serial port"));
        assert!(open(pty.path(), true).unwrap_err().contains("no RS-485 direction control"));
        let _held = open(pty.path(), false).unwrap();
        assert!(open(pty.path(), false).unwrap_err().contains("busy"));
    }

    #[test]
    fn a_slow_latency_timer_is_named() {
        let class = tempfile::tempdir().unwrap();
        let port = class.path().join("ttyUSB0");
        std::fs::create_dir_all(port.join("device")).unwrap();
        for (millis, warns) in [("16\n", true), ("1\n", false)] {
            std::fs::write(port.join("device/latency_timer"), millis).unwrap();
            assert_eq!(
                latency_warning(class.path(), &port).is_some_and(|text| text.contains("16 ms")),
                warns
            );
        }
    }
}
