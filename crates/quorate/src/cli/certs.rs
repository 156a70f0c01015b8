//! `quorate certs`: the files for `--tls`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::Stop;
use crate::output::print;
use crate::tls::issue::Folder;

#[derive(Args)]
struct CertsOptions {
    /// The folder to make, or to add to
    #[arg(value_name = "DIR")]
    folder: PathBuf,

    /// The workers' names
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// A name or IP address by which workers dial the master; repeat it for each
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    host: Vec<String>,

    /// At a site: make NAME's key, and a request for the authority to sign
    #[arg(long, requires = "names", conflicts_with_all = ["host", "sign", "days"])]
    request: bool,

    /// At the authority: sign this request, if it is for NAME
    #[arg(long, value_name = "FILE", requires = "names", conflicts_with = "host")]
    sign: Option<PathBuf>,

    /// At the authority: add each NAME's certificate to revoked.crl, which nodes that have it obey
    #[arg(long, requires = "names", conflicts_with_all = ["host", "request", "sign", "days"])]
    revoke: bool,

    /// How long the certificates last
    #[arg(long, value_name = "N", default_value_t = 365, value_parser = clap::value_parser!(u32).range(1..=3650))]
    days: u32,
}

pub(super) fn command() -> Command {
    CertsOptions::augment_args(Command::new("certs"))
        .about("Make an authority, and certificates for a master and its workers")
        .after_help(
            "Each node needs authority.pem, and its own .pem and .key. authority.key signs, and no node needs it.",
        )
}

pub(super) fn run(matches: &ArgMatches) -> Result<ExitCode, Stop> {
    let options = CertsOptions::from_arg_matches(matches)?;
    let (names, hosts) = (&options.names, &options.host);
    if names.is_empty() && hosts.is_empty() {
        return Err(Stop::usage(
            "give --host HOST, or the workers' names, or both",
        ));
    }
    if options.sign.is_some() && names.len() > 1 {
        return Err(Stop::usage("--sign takes one NAME"));
    }
    let mut folder = Folder::create(&options.folder, options.days)?;
    if (options.sign.is_some() || options.revoke) && !folder.has_authority() {
        return Err(Stop::usage(format!(
            "{} holds no authority. Make one first, with --host HOST",
            options.folder.display()
        )));
    }
    if options.request {
        names.iter().try_for_each(|name| folder.request(name))?;
    } else if options.revoke {
        folder.revoke(names)?;
    } else if let Some(request) = &options.sign {
        folder.sign(request, &names[0])?;
    } else {
        if !hosts.is_empty() || !folder.has_authority() {
            folder.issue_master(hosts)?;
        }
        names
            .iter()
            .try_for_each(|name| folder.issue_worker(name))?;
    }
    for path in &folder.written {
        print(&format!("wrote {}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}
