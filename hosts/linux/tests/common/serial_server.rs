//! A Modbus TCP serial server, with simulated drives behind it.

use dpgate_sim::drive::{Drive, Motor};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Instant;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// Like many real ones, it takes no second connection until the first has been closed.
#[derive(Clone)]
pub(crate) struct SerialServer {
    pub(crate) address: SocketAddr,
    drives: Arc<Mutex<Vec<Drive>>>,
    started: Instant,
}

impl SerialServer {
    pub(crate) fn start(drives: impl IntoIterator<Item = (&'static str, u8)>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let drives = drives.into_iter().map(|(model, unit)| Drive::new(model, unit).unwrap()).collect();
        let server = Self {
            address: listener.local_addr().unwrap(),
            drives: Arc::new(Mutex::new(drives)),
            started: Instant::now(),
        };
        let serving = server.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().map_while(Result::ok) {
                while serving.serve(&mut stream).is_ok() {}
            }
        });
        server
    }

    pub(crate) fn motor(&self, unit: u8) -> Motor {
        self.drives.lock().unwrap().iter().find(|drive| drive.unit() == unit).unwrap().motor()
    }

    fn serve(&self, stream: &mut TcpStream) -> io::Result<()> {
        let mut header = [0; 6];
        stream.read_exact(&mut header)?;
        let mut request = vec![0; header[5].into()];
        stream.read_exact(&mut request)?;
        request.extend(CRC.checksum(&request).to_le_bytes());
        let now = self.started.elapsed();
        let reply = self.drives.lock().unwrap().iter_mut().find_map(|drive| drive.answer(&request, now));
        let Some([body @ .., _, _]) = reply.as_deref() else { return Ok(()) };
        header[5] = body.len() as u8;
        stream.write_all(&[&header, body].concat())
    }
}
