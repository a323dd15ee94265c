"""Real data for the benchmarks: the MLP neurons of distilgpt2 reading English.

It needs ``pip install torch transformers``, and gives a float32 matrix of 12,240 tokens × 18,432
neurons (0.9 GB). The model is Hugging Face's distilbert/distilgpt2. A third of the passages
are technical prose from Python's own reference, which every installation has. The others are the
model's own seeded continuations of the openings below, for a spread of subjects and styles.
"""

from pydoc_data.topics import topics

import numpy as np
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

MODEL = "distilbert/distilgpt2"
LENGTH = 256
REFERENCE_PASSAGES = 16
OPENINGS = """\
The city council voted on Tuesday to close the old bridge, after engineers warned that
Heat the oil in a heavy pan, add the onions and a pinch of salt, and
She had not been back to the island since her father died, and the ferry
In the second half the visitors scored twice in five minutes, and their coach
The patients were assigned at random to two groups, and after twelve weeks
Shares fell sharply on Friday as investors worried that interest rates would
By the end of the fourteenth century the kingdom had lost most of its
"You promised you would call," he said. "I waited all night and you
The tenant shall keep the premises in good repair, and shall not without
I bought this vacuum cleaner last spring and honestly I have mixed feelings
A galaxy is held together by gravity, and most of its mass is thought to
The trail climbs through pine forest for about three miles before it reaches
On their third album the band trades loud guitars for pianos and
Dear parents, our school will be closed next Monday because of the
What does it mean to say that an action is right? Some philosophers
To reset the router, hold the small button on the back for ten seconds and
Once upon a time a clever fox lived at the edge of a village, and every
Heavy rain and strong winds are expected along the coast tonight, with
The senator told reporters that the new bill would protect workers from
Tomatoes need six hours of sun a day, and the soil around them should
The film opens with a long silent shot of a desert road, and for a while
Honeybees tell each other where to find flowers by dancing, and
Let n be a prime number greater than two. We claim that the sum of
The wizard raised his staff, and the dragon turned slowly toward the
My grandmother came to this country with one suitcase and no English, and she
The church was rebuilt in stone after the fire, and its tower still
Police are asking for help after a car was found abandoned near the
If you want to run your first marathon, the most important thing is to
The new phone has a brighter screen and a larger battery, but its camera
We are looking for an experienced nurse to join our friendly team in
The painter spent his last years in the south, where the light and
lol so my cat knocked over the entire plant again and now my roommate is
""".splitlines()


def reference(tokenizer):
    """Passages spread evenly over the reference's prose."""
    lines = dict.fromkeys(line for name in sorted(topics) for line in topics[name].splitlines())
    prose = " ".join(line for line in lines if line[:1].isalpha())
    tokens = tokenizer(prose, verbose=False)["input_ids"]
    starts = np.linspace(0, len(tokens) - LENGTH, REFERENCE_PASSAGES).astype(int)
    return torch.tensor([tokens[start : start + LENGTH] for start in starts])


def continuations(tokenizer, model):
    torch.manual_seed(0)
    tokenizer.pad_token, tokenizer.padding_side = tokenizer.eos_token, "left"
    prompts = tokenizer(OPENINGS, return_tensors="pt", padding=True)
    written = model.generate(
        **prompts,
        do_sample=True,
        top_k=200,
        no_repeat_ngram_size=3,
        min_new_tokens=LENGTH,
        max_new_tokens=LENGTH,
        pad_token_id=tokenizer.eos_token_id,
    )
    padding = (prompts["attention_mask"] == 0).sum(dim=1)
    return torch.stack([row[n : n + LENGTH] for row, n in zip(written, padding, strict=True)])


@torch.inference_mode()
def activations():
    """Tokens × neurons."""
    tokenizer = AutoTokenizer.from_pretrained(MODEL)
    model = AutoModelForCausalLM.from_pretrained(MODEL).eval()
    passages = torch.cat([reference(tokenizer), continuations(tokenizer, model)])
    layers, seen = model.transformer.h, []
    for layer in layers:
        layer.mlp.act.register_forward_hook(lambda _, __, output: seen.append(output[0]))
    blocks = []
    for passage in passages:
        seen.clear()
        model.transformer(passage[None])
        # The first position has huge activations whatever its token, which would swamp the rest.
        blocks.append(torch.cat(seen, dim=1)[1:].numpy())
    return np.concatenate(blocks)
