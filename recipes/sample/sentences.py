"""Things that one might say to a kitchen assistant, expanded from model-written templates."""

import random
import re

# A capitalised name stands for one choice from its rule. Earlier choices are likelier.
RULES = {
    "SENTENCE": """
        REQUEST | STEP | QUESTION | REMARK | STEP and then STEP | POLITE REQUEST
        | REQUEST please | REMARK so REQUEST | OPENER QUESTION | ORDER STEP | OPENER REMARK
        | when the FOOD is STATE STEP | if we have no STAPLE left REQUEST | REMARK but REMARK
        | before you START STEP | while the DISH is cooking STEP""",
    "REQUEST": """
        add GOODS to the shopping list | set a timer for TIME | find me a recipe for DISH
        | remind me to CHORE WHEN | order GOODS from the SHOP | put GOODS on the list for DAY
        | show me how to make DISH | take the STAPLE off the list | turn the HEATER down a little
        | tell PERSON that MEAL is ready | look up a STYLE dish with FOOD and FOOD
        | read the next step again | plan a STYLE MEAL for NUMBER people
        | ask PERSON to buy GOODS on the way home | switch off the HEATER in TIME""",
    "STEP": """
        CUT the VEGETABLE and put it in the VESSEL | add AMOUNT of STAPLE
        | COOK the FOOD for TIME | stir in AMOUNT of SPICE | heat the FAT in a SIZE VESSEL
        | season the FOOD with SPICE and SPICE | pour the LIQUID over the FOOD
        | mix the STAPLE with the LIQUID | leave it to REST for TIME
        | CUT the FRUIT with a sharp knife | COOK the MEAT until it is STATE
        | serve the DISH with VEGETABLE | cover the VESSEL with a lid
        | heat the oven to HEAT degrees | beat NUMBER eggs with a TOOL
        | bring the LIQUID to the boil | lift the FOOD out with a TOOL""",
    "QUESTION": """
        how long should i COOK the FOOD | do we have any STAPLE in the STORE
        | what can i make with FOOD and FOOD | how much STAPLE do i need for NUMBER people
        | can i use STAPLE instead of STAPLE | what are we having for MEAL WHEN
        | is the FOOD in the STORE still good | where did PERSON put the TOOL
        | does PERSON like DISH | which SPICE goes well with MEAT | when does the SHOP close on DAY
        | how many calories are there in AMOUNT of STAPLE | why is my DISH so FAULT""",
    "REMARK": """
        we are out of STAPLE | the DISH is too FAULT | PERSON is coming for MEAL WHEN
        | i would like DISH for MEAL | there is some FOOD in the STORE | the FOOD looks STATE
        | PERSON does not eat FOOD | i bought GOODS at the SHOP | that DISH was really PRAISE
        | i forgot to CHORE | the VESSEL is not big enough | it needs a little more SPICE""",
    "POLITE": "please | could you | can you | would you please | i want you to | do not forget to",
    "OPENER": "okay | by the way | well | actually | hello | sorry | one more thing | oh",
    "ORDER": "now | first | next | after that | finally | meanwhile | at the very end",
    "START": "start | serve it | sit down | go out | lay the table | add anything else",
    "GOODS": """
        STAPLE | some FOOD | PACK of STAPLE | FOOD and STAPLE | a bottle of LIQUID | fresh SPICE
        | SUNDRY""",
    "FOOD": "VEGETABLE | MEAT | FRUIT",
    "AMOUNT": """
        a cup | NUMBER spoons | a pinch | half a cup | a teaspoon | NUMBER ounces | a handful
        | HEAT grams | a tablespoon | a quarter of a pound | a dash""",
    "PACK": "a bag | a box | NUMBER packets | a jar | a pound | a tin | a carton | a tub | a sack",
    "TIME": """
        NUMBER minutes | half an hour | an hour | a few minutes | about NUMBER minutes
        | thirty seconds | a quarter of an hour | NUMBER hours""",
    "WHEN": """
        tonight | tomorrow | on DAY | this evening | at NUMBER o'clock | next week | in TIME
        | on DAY morning | at the weekend | at noon""",
    "CHORE": """
        buy GOODS | check the oven | wash the dishes | take the MEAT out of the freezer
        | call PERSON | empty the dishwasher | clean the STORE | water the herbs
        | sharpen the knives | sweep the floor | feed the cat""",
    "DISH": """
        soup | MEAT stew | FRUIT pie | VEGETABLE soup | pasta | FRUIT cake | MEAT curry | pizza
        | VEGETABLE salad | roast MEAT | porridge | FRUIT jam | fried rice | risotto | custard
        | lasagna | chili | gravy | chowder | pudding | toast | fudge | casserole""",
    "PERSON": """
        my mother | anna | my brother | david | the neighbor | my sister | peter | grandma | maria
        | my father | tom | sarah | my uncle | lucy | george | emma | my cousin | helen | oliver
        | ruth | my niece | simon | clara | victor | the landlord | nora | hugo | my nephew""",
    "HEAT": "two hundred | one hundred | three hundred and fifty | four hundred | ninety",
    "LIQUID": """
        milk | water | stock | cream | lemon juice | white wine | vinegar | soy sauce | cider
        | syrup | coconut milk | broth | brandy | sherry | lemonade""",
    "FAT": "oil | butter | olive oil | lard | margarine",
    "SHOP": "market | bakery | supermarket | butcher | corner shop | farm | grocer | deli",
}
WORDS = {
    "NUMBER": "two three four five ten six eight twenty twelve fifteen seven nine eleven forty",
    "DAY": "friday saturday sunday monday thursday wednesday tuesday",
    "MEAL": "dinner lunch breakfast supper tea brunch",
    "STAPLE": """flour sugar butter rice cheese bread honey coffee yogurt chocolate oats yeast
        noodles mustard beans lentils cocoa almonds raisins barley walnuts ketchup cereal
        crackers spaghetti mayonnaise peanuts olives molasses cornmeal tofu gelatin macaroni
        pickles cashews marmalade semolina pecans tapioca granola capers bran millet""",
    "VEGETABLE": """onion potato carrot tomato cabbage spinach mushroom leek celery broccoli
        pumpkin cucumber lettuce cauliflower corn squash turnip beet eggplant asparagus kale
        radish zucchini fennel parsnip artichoke shallot okra yam chard endive watercress""",
    "MEAT": """chicken beef fish pork salmon lamb turkey bacon ham sausage tuna duck shrimp steak
        cod trout crab veal lobster liver herring venison goose mackerel haddock rabbit squid""",
    "FRUIT": """apple lemon banana orange pear peach cherry plum strawberry mango melon lime
        pineapple apricot raspberry fig grapefruit blueberry rhubarb papaya quince guava""",
    "SPICE": """salt pepper garlic parsley ginger basil cinnamon thyme mint paprika nutmeg cumin
        rosemary vanilla sage dill oregano coriander saffron tarragon turmeric cardamom anise""",
    "SUNDRY": """napkins foil soap candles matches sponges towels batteries bleach straws
        toothpicks cups plates gloves charcoal string detergent flowers labels corks skewers
        coasters aprons cloths filters lids trays jugs mugs saucers brushes buckets polish
        magnets pegs ribbons balloons envelopes stamps bulbs tissues bandages hooks mats""",
    "CUT": "chop slice peel wash cut dice grate rinse trim mash halve shred mince crush",
    "COOK": "cook fry bake boil roast grill steam simmer warm poach brown braise smoke sear",
    "REST": "cool rest stand rise soak set thicken drain chill",
    "VESSEL": "pan bowl pot dish saucepan tray wok skillet mixer blender colander kettle",
    "TOOL": "fork spoon whisk ladle spatula sieve skewer scoop",
    "STORE": "fridge cupboard freezer pantry cellar drawer basket",
    "HEATER": "oven stove grill kettle toaster microwave burner",
    "SIZE": "large small heavy deep wide clean shallow",
    "STATE": "ready soft done golden tender hot crisp cold brown dry firm",
    "FAULT": "salty dry sweet thick bland sour watery spicy bitter greasy lumpy soggy chewy",
    "PRAISE": "good tasty delicious lovely wonderful filling excellent superb",
    "STYLE": "quick simple vegetarian cheap healthy french light festive greek hearty mexican",
}
_CHOICES = {name: [" ".join(it.split()) for it in rule.split("|")] for name, rule in RULES.items()}
_CHOICES |= {name: words.split() for name, words in WORDS.items()}


def expand(name: str, rng: random.Random) -> str:
    """A random phrase. Choices follow Zipf's law, so that some words are rare, as in real text."""
    choices = _CHOICES[name]
    steepness = 1.7 if name in WORDS else 0.8
    weights = [rank**-steepness for rank in range(1, len(choices) + 1)]
    (choice,) = rng.choices(choices, weights)
    return re.sub("[A-Z]+", lambda found: expand(found[0], rng), choice)
