"""Downloading any Whisper checkpoint from Hugging Face, by the name of its repository."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from kikitori.acoustic.whisper import folder as files
from kikitori.acoustic.whisper.architecture import Architecture
from kikitori.acoustic.whisper.download import explain_download_error
from kikitori.acoustic.whisper.folder import CheckpointFolder, explain_other_format, shard_names
from kikitori.errors import KikitoriError

_OTHER_FORMATS = ("model.bin", "adapter_config.json", "pytorch_model.bin", "pytorch_model.bin.index.json")
_log = logging.getLogger(__name__)


def fetch_repository(repository: str) -> CheckpointFolder:
    """Return a repository's checkpoint. Once the hub's cache has all of it, the network is not asked again."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    from huggingface_hub import try_to_load_from_cache
    from huggingface_hub.errors import HFValidationError, RepositoryNotFoundError

    with suppress(KikitoriError, OSError, ValueError):
        if isinstance(config := try_to_load_from_cache(repository, files.CONFIG), str):
            return CheckpointFolder.from_path(Path(config).parent)
    try:
        return CheckpointFolder.from_path(_download(repository))
    except KikitoriError as error:
        raise error.at(repository) from None
    except (RepositoryNotFoundError, HFValidationError):
        cause = "there is no such folder, and Hugging Face has no such repository that you may read."
        cure = "Check the spelling. For a private or gated repository, set HF_TOKEN."
        raise KikitoriError(cause, cure, repository) from None
    except Exception as error:  # what the client raises depends on its version and its HTTP library
        cure = "Check the name and the network, or copy the checkpoint from another machine and name its folder."
        raise explain_download_error(error, repository, cure) from None


def _download(repository: str) -> Path:
    """Download only the files that we read, all of one commit. The weights come last, when the rest is known to fit."""
    from huggingface_hub import file_exists, hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    def fetch(name: str, revision: str | None) -> Path | None:
        try:
            return Path(hf_hub_download(repository, name, revision=revision))
        except LocalEntryNotFoundError:  # which means that the hub gave no answer
            raise
        except EntryNotFoundError:
            return None

    def refuse(missing: str) -> KikitoriError:
        names = [name for name in _OTHER_FORMATS if file_exists(repository, name)]
        cure = "Name a repository with a Whisper checkpoint for transformers, such as openai/whisper-large-v3-turbo."
        return explain_other_format(names, repository) or KikitoriError(f"it has no {missing}.", cure)

    if not (config := fetch(files.CONFIG, None)):
        raise refuse(files.CONFIG)
    Architecture.from_file(config)
    commit = config.parent.name
    _log.info("Downloading %s, once.", repository)
    fetch(files.GENERATION_CONFIG, commit)
    if not fetch(files.TOKENIZER, commit):
        fetch(files.ADDED_TOKENS, commit)
        if not (fetch(files.VOCAB, commit) and fetch(files.MERGES, commit)):
            raise refuse("tokenizer")
    if not fetch(files.WEIGHTS, commit):
        if not (index := fetch(files.SHARD_INDEX, commit)):
            raise refuse(files.WEIGHTS)
        for name in shard_names(index):
            fetch(name, commit)
    return config.parent
