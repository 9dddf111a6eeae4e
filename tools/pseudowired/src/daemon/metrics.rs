// SPDX-License-Identifier: GPL-2.0

//! The HTTP listener for Prometheus. It only reads, and no client can keep much of it for long.

use super::{Event, ACCEPT_PAUSE};
use anyhow::{bail, Context};
use pw_control::{Answer, Request};
use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot, Mutex};
use tokio::task::{spawn_blocking, JoinSet};
use tokio::time::{sleep, sleep_until, timeout};
use tracing::{debug, error, info};

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: usize = 8192;
const MAX_HEADERS: usize = 64;
const REQUEST_TIME: Duration = Duration::from_secs(5);
/// How long a client may take to read its answer.
const ANSWER_TIME: Duration = Duration::from_secs(30);
/// The pause before another try at a port that is taken.
const BIND_PAUSE: Duration = Duration::from_secs(5);

/// Dropping it closes the port and every connection.
pub struct Listener(#[expect(dead_code, reason = "kept for its drop")] JoinSet<()>);

/// The last text, which serves every client that had asked before it was begun.
struct Scrape {
    begun: Instant,
    ended: Instant,
    text: Arc<String>,
}

struct Source {
    events: mpsc::Sender<Event>,
    last: Mutex<Option<Scrape>>,
}

impl Listener {
    /// Listens, if there is an address.
    pub(super) fn open(
        address: Option<SocketAddr>,
        events: &mpsc::Sender<Event>,
    ) -> anyhow::Result<Self> {
        let mut tasks = JoinSet::new();
        if let Some(address) = address {
            tasks.spawn(serve(bind(address)?, events.clone()));
        }
        Ok(Self(tasks))
    }

    /// The same, but waits for a port that is taken: any user can take it, and must not be able to
    /// keep the pseudowires from starting so.
    pub(super) fn persist(address: Option<SocketAddr>, events: &mpsc::Sender<Event>) -> Self {
        Self::open(address, events).unwrap_or_else(|problem| {
            error!("{problem:#}; it will be tried again");
            let (mut tasks, events) = (JoinSet::new(), events.clone());
            tasks.spawn(async move {
                while let Some(address) = address {
                    sleep(BIND_PAUSE).await;
                    if let Ok(listener) = bind(address) {
                        info!("serving metrics on {address}");
                        return serve(listener, events).await;
                    }
                }
            });
            Self(tasks)
        })
    }
}

fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let open = || {
        let socket = Socket::new(
            Domain::for_address(address),
            Type::STREAM.nonblocking(),
            None,
        )?;
        socket.set_reuse_address(true)?;
        // A reload opens the new socket before it closes the old, and the two may overlap.
        socket.set_reuse_port(true)?;
        // The address may be configured after we start.
        match address {
            SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
            SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
        }
        socket.bind(&address.into())?;
        socket.listen(MAX_CLIENTS as i32)?;
        TcpListener::from_std(socket.into())
    };
    open().with_context(|| format!("cannot serve metrics on {address}"))
}

async fn serve(listener: TcpListener, events: mpsc::Sender<Event>) {
    let last = Mutex::default();
    let (source, mut clients) = (Arc::new(Source { events, last }), JoinSet::new());
    loop {
        while clients.try_join_next().is_some() {}
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
        let Ok((stream, client)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let source = source.clone();
        clients.spawn(async move {
            if let Err(problem) = converse(stream, &source).await {
                debug!("no metrics for {client}: {problem:#}");
            }
        });
    }
}

async fn converse(mut stream: TcpStream, source: &Source) -> anyhow::Result<()> {
    let request = timeout(REQUEST_TIME, read_request(&mut stream)).await??;
    let plain = |status, text: &str| (status, Arc::new(format!("{text}\n")));
    let (status, body) = match &request {
        None => plain("400 Bad Request", "This is not HTTP, or it is too long."),
        Some((method, _)) if method != "GET" && method != "HEAD" => {
            plain("405 Method Not Allowed", "Use GET.")
        }
        Some((_, path)) if path.split('?').next() != Some("/metrics") => {
            plain("404 Not Found", "There is only /metrics.")
        }
        Some(_) => match source.text().await {
            Ok(text) => ("200 OK", text),
            Err(problem) => plain("500 Internal Server Error", &format!("{problem:#}")),
        },
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\
         Content-Type: {}\r\nContent-Length: {}\r\n\r\n",
        pw_metrics::CONTENT_TYPE,
        body.len()
    );
    let answer = async {
        stream.write_all(head.as_bytes()).await?;
        if request.is_none_or(|(method, _)| method != "HEAD") {
            stream.write_all(body.as_bytes()).await?;
        }
        stream.shutdown().await
    };
    Ok(timeout(ANSWER_TIME, answer).await??)
}

/// The method and the path, unless it is malformed.
async fn read_request(stream: &mut TcpStream) -> anyhow::Result<Option<(String, String)>> {
    let (mut limited, mut octets) = (stream.take(MAX_REQUEST as u64), Vec::with_capacity(1024));
    while limited.read_buf(&mut octets).await? != 0 {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&octets) {
            Ok(httparse::Status::Partial) => {}
            Ok(_) => {
                return Ok((request.method.map(String::from)).zip(request.path.map(String::from)))
            }
            Err(_) => break,
        }
    }
    Ok(None)
}

impl Source {
    async fn text(&self) -> anyhow::Result<Arc<String>> {
        let asked = Instant::now();
        let mut last = self.last.lock().await;
        match &*last {
            Some(scrape) if scrape.begun >= asked => return Ok(scrape.text.clone()),
            // Reading the counters takes RTNL, so leave it free for at least as long.
            Some(Scrape { begun, ended, .. }) => {
                sleep_until((*ended + (*ended - *begun)).into()).await
            }
            None => {}
        }
        *last = None;
        let begun = Instant::now();
        let (sender, answer) = oneshot::channel();
        self.events
            .send(Event::Request(Request::Overview, sender))
            .await?;
        let Answer::Overview(overview) = answer.await? else {
            bail!("the daemon has no overview");
        };
        let text = Arc::new(spawn_blocking(move || pw_metrics::collect(Some(&overview))).await??);
        let ended = Instant::now();
        Ok(last.insert(Scrape { begun, ended, text }).text.clone())
    }
}
