"""Tiny networks with random weights, saved as their publishers save them."""

import pytest

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

CHARACTERS = "我想买卖一本中文书今天北京的气非常好。"
_SIZES = {"hidden_size": 32, "num_attention_heads": 4, "intermediate_size": 48}


def _saved(network, folder):
    with torch.no_grad():
        for tensor in network.parameters():  # Gains of one and biases of zero would hide slips.
            tensor += torch.randn_like(tensor) * (0.2 if tensor.ndim == 1 else 0.08)
    network.save_pretrained(folder)
    return network.eval()


def whisper(folder, seed=0, words=64):
    torch.manual_seed(seed)
    sizes = {"layers": 2, "attention_heads": 4, "ffn_dim": 48}
    sizes = {f"{part}_{key}": n for part in ("encoder", "decoder") for key, n in sizes.items()}
    ids = dict.fromkeys(
        ["pad_token_id", "bos_token_id", "eos_token_id", "decoder_start_token_id"], 0
    )
    config = transformers.WhisperConfig(
        vocab_size=words, d_model=32, begin_suppress_tokens=None, **sizes, **ids
    )
    return _saved(transformers.WhisperForConditionalGeneration(config), folder)


def whisper_with_text(folder, no_speech="nospeech"):
    """Its tokens are single characters."""
    from tokenizers import Regex, Tokenizer, models, pre_tokenizers

    special = ("startoftranscript", "zh", "transcribe", "notimestamps", "endoftext", "unknown")
    tokens = [*(f"<|{name}|>" for name in special), *CHARACTERS, f"<|{no_speech}|>"]
    tokenizer = Tokenizer(models.WordLevel({t: i for i, t in enumerate(tokens)}, tokens[5]))
    tokenizer.pre_tokenizer = pre_tokenizers.Split(Regex("."), "isolated")
    tokenizer.add_special_tokens(tokens[-1:])
    network = whisper(folder)
    tokenizer.save(str(folder / "tokenizer.json"))
    return network, tokens


def wav2vec2(folder, family="Wav2Vec2", **options):
    torch.manual_seed(0)
    config = getattr(transformers, f"{family}Config")(
        num_hidden_layers=4,
        conv_dim=[16] * 7,
        num_conv_pos_embeddings=16,
        num_conv_pos_embedding_groups=4,
        **_SIZES,
        **options,
    )
    return _saved(getattr(transformers, f"{family}Model")(config), folder)


def bert(folder):
    torch.manual_seed(0)
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *CHARACTERS]
    config = transformers.BertConfig(vocab_size=len(tokens), num_hidden_layers=2, **_SIZES)
    network = _saved(transformers.BertForMaskedLM(config), folder)
    (folder / "vocab.txt").write_text("\n".join(tokens) + "\n")
    return network, tokens
