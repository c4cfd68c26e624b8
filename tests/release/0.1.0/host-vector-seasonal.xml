<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="host_vector_seasonal">
    <annotation>
      <epitwin:model xmlns:epitwin="urn:epitwin:1" keys="{&quot;description&quot;: &quot;Host and vector, with vector births that follow the year&quot;, &quot;time_unit&quot;: &quot;day&quot;, &quot;t_end&quot;: 730.0, &quot;infected&quot;: [&quot;I&quot;, &quot;V&quot;], &quot;population&quot;: [&quot;S&quot;, &quot;I&quot;, &quot;W&quot;], &quot;transitions&quot;: {&quot;birth&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;infection&quot;: {&quot;infection&quot;: true, &quot;replace&quot;: false}, &quot;recovery&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;vaccination&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;death_S&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;death_I&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;death_W&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;vector_birth&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;vector_infection&quot;: {&quot;infection&quot;: true, &quot;replace&quot;: false}, &quot;death_M&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}, &quot;death_V&quot;: {&quot;infection&quot;: false, &quot;replace&quot;: false}}}"/>
    </annotation>
    <listOfCompartments>
      <compartment id="world" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="S" compartment="world" initialAmount="100" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="I" compartment="world" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="W" name="W" compartment="world" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="M" name="M" compartment="world" initialAmount="199" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="V" name="V" compartment="world" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="b" value="0.8" constant="true"/>
      <parameter id="alpha" value="0.5" constant="true"/>
      <parameter id="beta" value="0.5" constant="true"/>
      <parameter id="gamma" value="0.05" constant="true"/>
      <parameter id="d" value="0.002" constant="true"/>
      <parameter id="g" value="0" constant="true"/>
      <parameter id="mu" value="3.30087473180393e-05" constant="true"/>
      <parameter id="epsilon" value="0.0714285714285714" constant="true"/>
      <parameter id="c1" value="0.003" constant="true"/>
      <parameter id="a1" value="0.01" constant="true"/>
      <parameter id="c2" value="0.537" constant="true"/>
      <parameter id="a2" value="0.01" constant="true"/>
      <parameter id="n_ref" value="100" constant="true"/>
      <parameter id="amplitude" value="0.6" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="birth" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I"/>
          <modifierSpeciesReference species="W"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> c1 </ci>
              <apply>
                <exp/>
                <apply>
                  <times/>
                  <cn> -1 </cn>
                  <ci> a1 </ci>
                  <apply>
                    <plus/>
                    <ci> S </ci>
                    <ci> I </ci>
                    <ci> W </ci>
                  </apply>
                </apply>
              </apply>
              <apply>
                <plus/>
                <ci> S </ci>
                <ci> I </ci>
                <ci> W </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="V"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> b </ci>
                <ci> beta </ci>
                <ci> V </ci>
                <ci> S </ci>
              </apply>
              <ci> n_ref </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> gamma </ci>
              <ci> I </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="vaccination" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="W" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g </ci>
              <ci> S </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_S" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <ci> S </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_I" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <ci> mu </ci>
                <ci> d </ci>
              </apply>
              <ci> I </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_W" reversible="false">
        <listOfReactants>
          <speciesReference species="W" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> mu </ci>
              <ci> W </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="vector_birth" reversible="false">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="V"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> c2 </ci>
              <apply>
                <plus/>
                <cn> 1 </cn>
                <apply>
                  <times/>
                  <ci> amplitude </ci>
                  <apply>
                    <sin/>
                    <apply>
                      <plus/>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <cn> 6.28318530717959 </cn>
                          <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> t </csymbol>
                        </apply>
                        <cn> 365 </cn>
                      </apply>
                      <cn> 1.5707963267949 </cn>
                    </apply>
                  </apply>
                </apply>
              </apply>
              <apply>
                <exp/>
                <apply>
                  <times/>
                  <cn> -1 </cn>
                  <ci> a2 </ci>
                  <apply>
                    <plus/>
                    <ci> M </ci>
                    <ci> V </ci>
                  </apply>
                </apply>
              </apply>
              <apply>
                <plus/>
                <ci> M </ci>
                <ci> V </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="vector_infection" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="I"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> b </ci>
                <ci> alpha </ci>
                <ci> I </ci>
                <ci> M </ci>
              </apply>
              <ci> n_ref </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_M" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> epsilon </ci>
              <ci> M </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_V" reversible="false">
        <listOfReactants>
          <speciesReference species="V" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> epsilon </ci>
              <ci> V </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
