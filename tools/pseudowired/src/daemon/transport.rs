// SPDX-License-Identifier: GPL-2.0

//! LDP's UDP and TCP sockets. Each connection is a task, so no peer waits for another.

use super::addresses::Watcher;
use super::ACCEPT_PAUSE;
use pseudowired::config::Config;
use pseudowired::ldp::session::{Action, Session};
use pseudowired::ldp::{wire::pdu, PORT};
use pseudowired::model::settings::Password;
use pseudowired::router::Router;
use pseudowired::sys::{limit_retransmission_timeout, set_md5_key};
use socket2::{Domain, SockRef, Socket, Type};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::{mpsc, oneshot, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

/// A peer that leaves more octets than this unread loses its session.
const MAX_BACKLOG: usize = 4 << 20;
/// What a queued write costs beyond its octets.
const WRITE_OVERHEAD: usize = 128;
/// How long a connection that we close has to deliver our last words.
const LINGER: Duration = Duration::from_secs(1);
/// A peer that has been away resets the connection at our next retransmission, so that must not
/// be long in coming. TCP would then give up sooner too, which is for LDP's timers to decide.
const MAX_RETRANSMISSION_TIMEOUT: Duration = Duration::from_secs(3);
const TCP_PATIENCE: Duration = Duration::from_secs(15 * 60);
/// How long a peer's host may take to refuse a knock.
const KNOCK_TIME: Duration = Duration::from_secs(2);
/// DSCP CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;

type Events = mpsc::Sender<super::Event>;
type Write = (Vec<u8>, OwnedSemaphorePermit);

pub enum Event {
    Hello(IpAddr, Vec<u8>),
    /// This peer's host has refused a knock.
    Refused(IpAddr),
    Accepted(IpAddr, TcpStream),
    /// From the connection to this peer that has this serial number.
    Connection(IpAddr, u64, Progress),
}

pub enum Progress {
    Connected,
    Received(Vec<u8>),
    Closed(String),
}

/// The main loop's end of a connection. Dropping it closes the connection.
struct Connection {
    serial: u64,
    writes: mpsc::UnboundedSender<Write>,
    room: Arc<Semaphore>,
    _alive: oneshot::Sender<()>,
}

pub struct Transport {
    address: IpAddr,
    hellos: Socket,
    listener: Socket,
    connections: BTreeMap<IpAddr, Connection>,
    /// The peers that our hellos cannot reach, so that each is logged once.
    unreachable: BTreeSet<IpAddr>,
    listeners: JoinSet<()>,
    talkers: JoinSet<()>,
    events: Events,
}

impl Transport {
    /// Opens the sockets, if the configuration has us speak LDP.
    pub(super) fn for_config(config: &Config, events: &Events) -> anyhow::Result<Option<Self>> {
        let Some(address) = config.ldp().map(|speaker| speaker.transport_address) else {
            return Ok(None);
        };
        Self::open(address, events.clone()).map(Some).map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::AddrInUse => " (if FRR's ldpd has it, give pseudowired another address, or set follow = \"frr\")",
                _ => "",
            };
            anyhow::Error::new(error).context(format!("cannot use port {PORT} of {address}{advice}"))
        })
    }

    fn open(address: IpAddr, events: Events) -> io::Result<Self> {
        let listener = socket(address, PORT, Type::STREAM)?;
        listener.listen(128)?;
        let hellos = socket(address, PORT, Type::DGRAM)?;
        let mut listeners = JoinSet::new();
        listeners.spawn(Watcher::open(address)?.run(events.clone()));
        listeners.spawn(accept(
            TcpListener::from_std(listener.try_clone()?.into())?,
            events.clone(),
        ));
        listeners.spawn(hear(
            UdpSocket::from_std(hellos.try_clone()?.into())?,
            events.clone(),
        ));
        Ok(Self {
            address,
            hellos,
            listener,
            connections: BTreeMap::new(),
            unreachable: BTreeSet::new(),
            listeners,
            talkers: JoinSet::new(),
            events,
        })
    }

    /// Closes everything, once the last words have left.
    pub async fn finish(mut self) {
        self.listeners.abort_all();
        self.connections.clear();
        self.talkers.join_all().await;
    }

    pub fn act(&mut self, peer: IpAddr, action: Action, router: &mut Router) {
        match action {
            Action::Hello(datagram) => match self
                .hellos
                .send_to(&datagram, &SocketAddr::new(peer, PORT).into())
            {
                Ok(_) => drop(self.unreachable.remove(&peer)),
                Err(error) if self.unreachable.insert(peer) => {
                    warn!(
                        "cannot send hellos from {} to {peer}: {error}",
                        self.address
                    );
                }
                Err(_) => {}
            },
            Action::Knock(datagram) => {
                let (source, events) = (self.address, self.events.clone());
                while self.listeners.try_join_next().is_some() {}
                self.listeners.spawn(async move {
                    if let Ok(Ok(true)) = timeout(KNOCK_TIME, knock(source, peer, &datagram)).await
                    {
                        post(&events, Event::Refused(peer)).await;
                    }
                });
            }
            Action::Expect(source, password) => {
                let key = password.as_ref().map_or(&[][..], Password::as_bytes);
                if let Err(error) = set_md5_key(&self.listener, source, key) {
                    warn!("cannot set the password of {peer}: {error}");
                }
            }
            Action::Connect(target, password) => {
                self.talk(peer, connect(self.address, target, password))
            }
            Action::Send(octets) => {
                if self
                    .connections
                    .get(&peer)
                    .is_some_and(|open| open.queue(octets).is_none())
                {
                    self.connections.remove(&peer);
                    let now = Instant::now();
                    router.with_session(peer, now, |session| {
                        session.closed("it does not read what we send", now)
                    });
                }
            }
            Action::Close => drop(self.connections.remove(&peer)),
        }
    }

    pub fn handle(&mut self, event: Event, router: &mut Router) {
        let now = Instant::now();
        match event {
            Event::Hello(source, datagram) => {
                router.with_session(source, now, |session| session.hello(&datagram, now));
            }
            Event::Refused(peer) => {
                router.with_session(peer, now, |session| session.host_answered(now));
            }
            Event::Accepted(source, stream) => {
                // The key is set again, in case this connection got in before the listener had it.
                let admit = |session: &mut Session| {
                    let signed = |password: &Password| {
                        set_md5_key(&stream, source, password.as_bytes()).is_ok()
                    };
                    session.password().is_none_or(signed) && session.accept(now)
                };
                match router
                    .peer_at(source)
                    .filter(|&peer| router.with_session(peer, now, admit) == Some(true))
                {
                    Some(peer) => self.talk(peer, async { Ok(stream) }),
                    None => debug!("refused a connection from {source}"),
                }
            }
            Event::Connection(peer, serial, progress) => {
                if self
                    .connections
                    .get(&peer)
                    .is_some_and(|open| open.serial == serial)
                {
                    router.with_session(peer, now, |session| match progress {
                        Progress::Connected => session.connected(),
                        Progress::Received(octets) => session.received(&octets, now),
                        Progress::Closed(cause) => session.closed(&cause, now),
                    });
                }
            }
        }
    }

    fn talk(
        &mut self,
        peer: IpAddr,
        stream: impl std::future::Future<Output = io::Result<TcpStream>> + Send + 'static,
    ) {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
        let (writes, queue) = mpsc::unbounded_channel();
        let (_alive, dropped) = oneshot::channel();
        let room = Arc::new(Semaphore::new(MAX_BACKLOG));
        self.connections.insert(
            peer,
            Connection {
                serial,
                writes,
                room,
                _alive,
            },
        );
        let reporter = Reporter {
            peer,
            serial,
            events: self.events.clone(),
        };
        while self.talkers.try_join_next().is_some() {}
        self.talkers.spawn(async move {
            let mut conversation = std::pin::pin!(async {
                if let Err(error) = async { converse(stream.await?, queue, &reporter).await }.await
                {
                    reporter.report(Progress::Closed(error.to_string())).await;
                }
            });
            tokio::select! {
                () = &mut conversation => {}
                _ = dropped => drop(timeout(LINGER, conversation).await),
            }
        });
    }
}

impl Connection {
    /// Fails if there is no room. A task that has ended reports that itself.
    fn queue(&self, octets: Vec<u8>) -> Option<()> {
        let cost = (octets.capacity() + WRITE_OVERHEAD).try_into().ok()?;
        let permit = self.room.clone().try_acquire_many_owned(cost).ok()?;
        self.writes.send((octets, permit)).ok();
        Some(())
    }
}

struct Reporter {
    peer: IpAddr,
    serial: u64,
    events: Events,
}

impl Reporter {
    async fn report(&self, progress: Progress) {
        post(
            &self.events,
            Event::Connection(self.peer, self.serial, progress),
        )
        .await;
    }
}

/// Nobody listens once the daemon is stopping.
async fn post(events: &Events, event: Event) {
    events.send(super::Event::Ldp(event)).await.ok();
}

/// Ends without an error when the main loop has no more to send.
async fn converse(
    mut stream: TcpStream,
    queue: mpsc::UnboundedReceiver<Write>,
    reporter: &Reporter,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    // Older kernels lack the option, and only take longer.
    if limit_retransmission_timeout(&stream, MAX_RETRANSMISSION_TIMEOUT).is_ok() {
        SockRef::from(&stream).set_tcp_user_timeout(Some(TCP_PATIENCE))?;
    }
    exchange(&mut stream, queue, reporter).await?;
    // Closing with octets unread is a reset, which could overtake our last words. Whether they
    // include a Shutdown decides what the peer does with our labels.
    tokio::io::copy(&mut stream, &mut tokio::io::sink())
        .await
        .ok();
    Ok(())
}

async fn exchange(
    stream: &mut TcpStream,
    mut queue: mpsc::UnboundedReceiver<Write>,
    reporter: &Reporter,
) -> io::Result<()> {
    let (mut reader, mut writer) = stream.split();
    let reading = async {
        reporter.report(Progress::Connected).await;
        loop {
            let mut octets = Vec::with_capacity(pdu::MAX_LENGTH);
            if reader.read_buf(&mut octets).await? == 0 {
                return Err(io::Error::other("it closed the connection"));
            }
            reporter.report(Progress::Received(octets)).await;
        }
    };
    let writing = async {
        while let Some((octets, _room)) = queue.recv().await {
            writer.write_all(&octets).await?;
        }
        writer.shutdown().await
    };
    tokio::select! {
        biased;
        // After a failed write, the peer's own last words may still wait to be read.
        Ok(()) = writing => Ok(()),
        result = reading => result,
    }
}

async fn connect(
    source: IpAddr,
    target: IpAddr,
    password: Option<Password>,
) -> io::Result<TcpStream> {
    let socket = socket(source, 0, Type::STREAM)?;
    if let Some(password) = password {
        set_md5_key(&socket, target, password.as_bytes())?;
    }
    TcpSocket::from_std_stream(socket.into())
        .connect((target, PORT).into())
        .await
}

/// Returns whether the host says that nothing listens. Only a connected socket is told so.
async fn knock(source: IpAddr, target: IpAddr, datagram: &[u8]) -> io::Result<bool> {
    let socket = UdpSocket::from_std(socket(source, 0, Type::DGRAM)?.into())?;
    socket.connect((target, PORT)).await?;
    socket.send(datagram).await?;
    socket.ready(Interest::ERROR).await?;
    let error = socket.take_error()?;
    Ok(error.is_some_and(|error| error.kind() == ErrorKind::ConnectionRefused))
}

async fn accept(listener: TcpListener, events: Events) {
    loop {
        match listener.accept().await {
            Ok((stream, source)) => post(&events, Event::Accepted(source.ip(), stream)).await,
            Err(_) => sleep(ACCEPT_PAUSE).await,
        }
    }
}

async fn hear(socket: UdpSocket, events: Events) {
    let mut buffer = vec![0; pdu::MAX_LENGTH];
    loop {
        if let Ok((length, source)) = socket.recv_from(&mut buffer).await {
            post(
                &events,
                Event::Hello(source.ip(), buffer[..length].to_vec()),
            )
            .await;
        }
    }
}

fn socket(address: IpAddr, port: u16, kind: Type) -> io::Result<Socket> {
    let address = SocketAddr::new(address, port);
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    // FRR's ldpd binds the wildcard address with this option too, so either of us may start first.
    socket.set_reuse_address(true)?;
    // The address may be configured after we start. A TTL of 255 passes a peer's GTSM check.
    if address.is_ipv4() {
        socket.set_freebind_v4(true)?;
        socket.set_tos_v4(TRAFFIC_CLASS)?;
        socket.set_ttl_v4(255)?;
    } else {
        socket.set_freebind_v6(true)?;
        socket.set_tclass_v6(TRAFFIC_CLASS)?;
        socket.set_unicast_hops_v6(255)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}
