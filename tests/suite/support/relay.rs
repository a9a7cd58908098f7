//! A TCP relay to a local port, which a test can cut and restore.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::spawn;

pub struct Relay {
    pub port: u16,
    /// The connections that the relay carries, or `None` while it is cut.
    open: Arc<Mutex<Option<Vec<TcpStream>>>>,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", 0)).unwrap();
        let (port, open) = (
            listener.local_addr().unwrap().port(),
            Arc::new(Mutex::new(Some(Vec::new()))),
        );
        let carried = Arc::downgrade(&open);
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(carried) = carried.upgrade() else {
                    break;
                };
                let mut carried = carried.lock().unwrap();
                let Some(carried) = carried.as_mut() else {
                    continue;
                };
                let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    spawn(move || io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Both)));
                }
                carried.extend([client, server]);
            }
        });
        Self { port, open }
    }

    pub fn cut(&self) {
        for connection in self.open.lock().unwrap().take().into_iter().flatten() {
            let _ = connection.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        self.open.lock().unwrap().get_or_insert_default();
    }
}
