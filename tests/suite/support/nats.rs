//! Real nats-servers on loopback.

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

use super::{Process, Scratch, free_port};

pub struct Nats {
    pub nodes: Vec<Process>,
    pub ports: Vec<u16>,
    scheme: &'static str,
}

impl Nats {
    /// One server that lets anyone in.
    pub fn open(scratch: &Scratch) -> Self {
        Self::start(scratch, 1, "nats", "")
    }

    /// Starts servers that use TLS from `ca.pem`, and admit only the users of
    /// `keys/nats-account.conf`.
    pub fn secured(scratch: &Scratch, nodes: usize) -> Self {
        certify(scratch);
        let settings = "tls { cert_file: server.pem, key_file: server.key }\n\
                        accounts { include keys/nats-account.conf }";
        Self::start(scratch, nodes, "tls", settings)
    }

    pub fn url(&self) -> String {
        let url = |port| format!("{}://127.0.0.1:{port}", self.scheme);
        self.ports.iter().map(url).collect::<Vec<_>>().join(",")
    }

    pub fn reload(&self) {
        self.nodes.iter().for_each(|node| node.signal("HUP"));
    }

    fn start(scratch: &Scratch, nodes: usize, scheme: &'static str, settings: &str) -> Self {
        let ports: Vec<u16> = (0..nodes).map(|_| free_port()).collect();
        let routes: Vec<String> = (0..nodes)
            .map(|_| format!("127.0.0.1:{}", free_port()))
            .collect();
        let node = |index: usize| {
            let name = format!("nats-{index}");
            let mut config = format!(
                "server_name: {name}\npid_file: {name}.pid\nlisten: \"127.0.0.1:{}\"\n\
                 jetstream {{ store_dir: {name}, sync_interval: always }}\n{settings}\n",
                ports[index]
            );
            if nodes > 1 {
                let urls: Vec<_> = routes.iter().map(|at| format!("nats://{at}")).collect();
                let own = &routes[index];
                config += &format!("cluster {{ name: test, listen: {own:?}, routes: {urls:?} }}\n");
            }
            scratch.write(&format!("{name}.conf"), config);
            let command = scratch.program("nats-server", &format!("-c {name}.conf"));
            Process::start(command, scratch.path(&format!("{name}.log")))
        };
        let nodes: Vec<Process> = (0..nodes).map(node).collect();
        nodes
            .iter()
            .for_each(|node| node.await_log("Server is ready"));
        Self {
            nodes,
            ports,
            scheme,
        }
    }
}

fn certify(scratch: &Scratch) {
    let (own_key, server_key) = (KeyPair::generate().unwrap(), KeyPair::generate().unwrap());
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority
        .distinguished_name
        .push(DnType::CommonName, "Test authority");
    scratch.write("ca.pem", authority.self_signed(&own_key).unwrap().pem());
    let server = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let server = server.signed_by(&server_key, &Issuer::new(authority, own_key));
    scratch.write("server.pem", server.unwrap().pem());
    scratch.write("server.key", server_key.serialize_pem());
}
